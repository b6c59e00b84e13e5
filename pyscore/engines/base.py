"""What pyscore needs of another engine."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from importlib import import_module
from types import ModuleType
from typing import BinaryIO
from urllib.parse import quote, unquote

import pyarrow as pa
from sqlglot import exp

from pyscore.compile.dialects.flags import Dialect, find_dialect
from pyscore.compile.dialects.translator import Translator
from pyscore.compile.graph import Graph
from pyscore.compile.places import OWNERSHIP_MARK, Address
from pyscore.errors import InputError, PyscoreError
from pyscore.fit.data.table import ColumnType
from pyscore.settings.environments import VARIABLE
from pyscore.settings.targets import TargetSettings

# Stands for the type of a column of exact numbers, which their values decide.
NUMERIC = "numeric"


class EngineError(PyscoreError):
    """The engine refused a statement, or could not be reached."""


class Secrets:
    """Fills in environment variables, and keeps their values out of every message."""

    def __init__(self, variables: Mapping[str, str] | None = None) -> None:
        self._variables = {**os.environ, **(variables or {})}
        self._seen: set[str] = set()

    def filled(self, text: str) -> str:
        """Return a text with each ${NAME} replaced by that variable, whose value is then kept out of messages."""

        def value(found: re.Match[str]) -> str:
            if found[1] not in self._variables:
                raise InputError(f"the environment variable {found[1]} is not set. Set it before this command.")
            secret = self._variables[found[1]]
            # A driver that misreads a URL echoes it in pieces.
            passwords = [
                password
                for pair in re.findall(r"://[^/:]*:(.+)@|(?:password|token)=([^&;]+)", secret)
                for password in pair
            ]
            pieces = [piece for password in passwords for piece in re.split(r"[@:/?#%]", password)]
            self._seen |= {secret, quote(secret, safe=""), *passwords, *map(unquote, passwords), *pieces}
            is_an_option = text[: found.start()].endswith(("?password=", "&password="))
            is_a_password = is_an_option or text[found.end() :].startswith("@")
            return quote(secret, safe="") if is_a_password else secret

        return VARIABLE.sub(value, text)

    def hidden_in(self, message: str) -> str:
        """Return a message with *** in the place of each secret, or piece of one, that has been filled in."""
        for secret in sorted(filter(None, self._seen), key=len, reverse=True):
            whole = re.escape(secret) if len(secret) > 3 else rf"\b{re.escape(secret)}\b"
            message = re.sub(whole, "***", message)
        return message


def dialect_of(target: TargetSettings) -> Dialect | None:
    """Return a target's dialect, or None if only an environment variable that is not set could tell."""
    url = VARIABLE.sub(lambda found: os.environ.get(found[1], ""), target.url or "")
    return find_dialect(named) if (named := target.dialect_for(url)) else None


def driver(module: str, extra: str) -> ModuleType:
    """Import an engine's driver, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"its driver is not installed. Install pyscore with the extra `{extra}`.") from None


class Engine(ABC):
    """One connection to another engine. Nothing that it does shows to other readers before `go_live`."""

    dialect: Dialect

    def __init__(self, secrets: Secrets) -> None:
        self._secrets = secrets

    def _failure(self, what: str, message: str, fix: str, kind: type[PyscoreError] = EngineError) -> PyscoreError:
        message = self._secrets.hidden_in(" ".join(message.split())).rstrip(".")[:600]
        return kind(f"{what}: {message}. {fix}".replace("?.", "?"))

    @abstractmethod
    def execute(self, sql: str) -> None:
        """Run a statement in the engine's own SQL."""

    @abstractmethod
    def fetch(self, sql: str) -> pa.Table:
        """Run a query in the engine's own SQL, and return all of its rows."""

    @abstractmethod
    def write_csv(self, query: str, file: BinaryIO) -> list[tuple[str, str]]:
        """Stream a query's rows into a file, and return each column's name and type in DuckDB.

        The CSV has no header, and NULL is an empty field without quotes.
        """

    @abstractmethod
    def column_types(self, query: str) -> dict[str, ColumnType]:
        """Return what each of a query's columns is to a model, without reading its rows."""

    @abstractmethod
    def upload(self, rows: pa.Table, like: str | None = None) -> exp.Table:
        """Copy rows into a table that lasts as long as the connection.

        With `like`, it has that query's column types.
        """

    @abstractmethod
    def comments_in(self, schema: str) -> Mapping[str, str]:
        """Return the comment of each table and view in a schema, as they were when first asked for."""

    def is_ours(self, address: Address) -> bool | None:
        """Return whether pyscore made the object, or None if there is none."""
        comment = self.comments_in(address[0]).get(self.folded(address[1]))
        return None if comment is None else comment.endswith(OWNERSHIP_MARK)

    def users_view(self, table: str) -> str | None:
        """Return the query of a view of the user's that reads one of pyscore's, however deeply. Otherwise None."""
        return None

    @abstractmethod
    def schemas(self) -> list[str]:
        """List the schemas that this connection may use."""

    def folded(self, name: str) -> str:
        """Return a name as the engine lists it."""
        return name

    @abstractmethod
    def make_schema(self, name: str) -> None:
        """Create a schema, unless it is there."""

    @abstractmethod
    def go_live(
        self,
        graph: Graph,
        uploads: dict[Address, exp.Table],
        translator: Callable[[dict[str, str]], Translator],
        prefix: str,
    ) -> None:
        """Publish the views and the tables in `uploads`, in the graph's schemas with `prefix` before each.

        `translator` takes other names for some schemas.
        """

    @abstractmethod
    def close(self, unused: Collection[str] = ()) -> None:
        """End the connection. `unused` are the tables that were made for views which never went live."""
