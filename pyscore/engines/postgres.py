"""PostgreSQL, through psycopg. Everything happens in one transaction."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from decimal import Decimal
from itertools import count
from typing import Any, BinaryIO

import pyarrow as pa
from sqlglot import exp

from pyscore import log
from pyscore.compile import syntax
from pyscore.compile.dialects.flags import DIALECTS
from pyscore.compile.dialects.statements import Statements
from pyscore.compile.dialects.translator import Translator
from pyscore.compile.graph import Graph
from pyscore.compile.places import OWNERSHIP_MARK, STORE_SCHEMA, Address
from pyscore.engines.base import NUMERIC, Engine, Secrets, driver
from pyscore.errors import MissingTableError
from pyscore.fit.data.table import ColumnType
from pyscore.warehouse.columns import arrow_column_type
from pyscore.warehouse.database import quoted
from pyscore.warehouse.relation import as_tuples

# Compiling a model's long expressions takes far longer than running them. A busy view must not hang a nightly job.
_SETTINGS = (
    *("jit = off", "lock_timeout = '60s'"),
    *("standard_conforming_strings = on", "extra_float_digits = 1", "DateStyle = ISO"),
)
# Without the probes, a connection that the network has dropped would be waited on for hours.
_CONNECTING = {"connect_timeout": 10, "application_name": "pyscore", "keepalives_idle": 60, "keepalives_interval": 10}
_USERS_TABLES = """
    SELECT pg_class.oid::regclass::text FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE relkind IN ('r', 'v', 'm', 'p', 'f') AND NOT relispartition AND nspname !~ '^(pg_|information_schema$)'
        AND COALESCE(obj_description(pg_class.oid, 'pg_class'), '') NOT LIKE %s
"""
_PRIMARY_KEY = """
    SELECT attname FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid AND attnum = ANY(conkey)
    WHERE conrelid = to_regclass(%s) AND contype = 'p' ORDER BY array_position(conkey, attnum)
"""
_OBJECTS = """
    SELECT relname, CASE relkind WHEN 'v' THEN 'VIEW' ELSE 'TABLE' END,
        COALESCE(obj_description(pg_class.oid, 'pg_class'), '')
    FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE nspname = %s AND relkind IN ('r', 'v', 'm', 'p', 'f')
"""
_GRANTS = """
    SELECT relname, privilege_type, CASE WHEN grantee = 0 THEN 'PUBLIC' ELSE grantee::regrole::text END, is_grantable
    FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace CROSS JOIN aclexplode(relacl)
    WHERE nspname = %s AND grantee <> relowner
"""
_USERS_VIEW = """
    WITH RECURSIVE reached(oid, is_named) AS (
        SELECT to_regclass(%s)::oid, true
        UNION
        SELECT refobjid, false FROM reached
        JOIN pg_class ON pg_class.oid = reached.oid AND relkind = 'v'
        JOIN pg_rewrite ON ev_class = reached.oid
        JOIN pg_depend ON objid = pg_rewrite.oid AND refobjid <> reached.oid
            AND classid = 'pg_rewrite'::regclass AND refclassid = 'pg_class'::regclass
    ), marked AS (
        SELECT *, COALESCE(obj_description(oid, 'pg_class'), '') LIKE %s AS is_ours FROM reached
    )
    SELECT pg_get_viewdef(oid) FROM marked WHERE is_named AND NOT is_ours AND (SELECT BOOL_OR(is_ours) FROM marked)
"""
_ARROW_TYPES = {
    "bool": pa.bool_(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us"),
    "timestamptz": pa.timestamp("us", "UTC"),
    **dict.fromkeys(("int2", "int4", "int8"), pa.int64()),
    "float4": pa.float32(),
    **dict.fromkeys(("float8", "numeric"), pa.float64()),
}
_DUCKDB_TYPES = {
    **{name: name.upper() for name in ("bool", "date", "timestamp", "timestamptz")},
    **dict.fromkeys(("int2", "int4", "int8"), "BIGINT"),
    "float8": "DOUBLE",
    "numeric": NUMERIC,
}
# The text of these is not the value that the server's own queries see: it is padded, rounded or has a currency's sign.
_READ_AS = {"bpchar": "text", "float4": "float8", "money": "numeric"}
_SQL_TYPES = {"double": "float8", "int32": "int4", "int64": "int8"}
_FIXES = {
    "42501": "Grant that privilege to the role in `url`.",
    "55P03": "A long query holds one of the views; try again when it ends.",
    "2BP01": "The model's columns have changed. Drop the objects of yours that read its views, and deploy again.",
}
# A view or table that cannot be replaced where it stands.
_CHANGED_SHAPE = "42P16"
_MISSING_TABLE = "42P01"


def _column(values: list[Any], kind: pa.DataType | None) -> pa.Array:
    if kind is None:
        return pa.array([None if value is None else str(value) for value in values], pa.string())
    if kind == pa.float32():  # its text is 0.08, and the server's views see 0.0799999982
        return pa.array(values, kind).cast(pa.float64())
    if not (decimals := [value for value in values if isinstance(value, Decimal)]):
        return pa.array(values, kind)
    # A double would merge keys of over 15 digits.
    is_whole = all(value.is_finite() and value == value.to_integral_value() for value in decimals)
    if is_whole and 2**53 <= (largest := max(value.copy_abs() for value in decimals)) < 10**38:
        exact = pa.int64() if largest < 2**63 else pa.decimal128(38, 0)
        return pa.array([None if value is None else int(value) for value in values], exact)
    return pa.array([None if value is None else float(value) for value in values], kind)


class Postgres(Engine):
    """A connection to PostgreSQL, whose one transaction `go_live` commits.

    No setting, temporary table or prepared statement outlasts that, since a pooler hands the session to other clients.
    """

    dialect = DIALECTS["postgres"]

    def __init__(self, url: str, secrets: Secrets) -> None:
        super().__init__(secrets)
        self._psycopg = driver("psycopg", "postgres")
        self._uploads = count(1)
        self._known: dict[str, dict[str, tuple[str, str]]] = {}
        try:
            given = self._psycopg.conninfo.conninfo_to_dict(url)
            self._connection = self._psycopg.connect(
                **(_CONNECTING | given), client_encoding="utf8", prepare_threshold=None
            )
        except self._psycopg.Error as error:
            is_refused = re.search("password|authentication", str(error))
            fix = "Check the user and the password." if is_refused else "Check `url`, and that the server runs."
            raise self._failure("cannot connect to PostgreSQL", str(error), fix) from None
        # The checks and the counts see the same rows, whatever is inserted meanwhile.
        self._connection.isolation_level = self._psycopg.IsolationLevel.REPEATABLE_READ
        self.execute("; ".join(f"SET LOCAL {setting}" for setting in _SETTINGS))

    @contextmanager
    def _cursor(self) -> Iterator[Any]:
        try:
            with self._connection.cursor() as cursor:
                yield cursor
        except self._psycopg.Error as error:
            message = " ".join(filter(None, (error.diag.message_primary, error.diag.message_detail))) or str(error)
            if self._connection.closed or self._connection.broken:
                what = "the connection to PostgreSQL was lost"
                fix = "Try again."
            elif error.sqlstate == _MISSING_TABLE:
                fix = "Correct the name, which may need its schema, or create the table."
                raise self._failure("PostgreSQL has no such table", message, fix, MissingTableError) from None
            else:
                what = "PostgreSQL refused"
                fix = _FIXES.get(error.sqlstate, "Check the source's table there.")
            raise self._failure(what, message, f"{fix} Nothing there has changed.") from None

    def execute(self, sql: str) -> None:
        with self._cursor() as cursor, log.statement("PostgreSQL", sql):
            cursor.execute(sql)

    def _rows(self, sql: str, *parameters: str) -> list[tuple[Any, ...]]:
        with self._cursor() as cursor:
            return list(cursor.execute(sql, parameters).fetchall())

    def fetch(self, sql: str) -> pa.Table:
        with self._cursor() as cursor, log.statement("PostgreSQL", sql):
            rows = cursor.execute(sql).fetchall()
            described = [
                (column.name, _ARROW_TYPES.get(self._type_name(column.type_code))) for column in cursor.description
            ]
        return pa.table(
            {name: _column([row[place] for row in rows], kind) for place, (name, kind) in enumerate(described)}
        )

    def write_csv(self, query: str, file: BinaryIO) -> list[tuple[str, str]]:
        with self._cursor() as cursor, log.statement("PostgreSQL", query):
            described = cursor.execute(f"{query} LIMIT 0").description
            written = [self._type_name(column.type_code) for column in described]
            places = [f"c{place}" for place in range(len(described))]
            listed = (
                f"{name}::{_READ_AS[kind]}" if kind in _READ_AS else name
                for name, kind in zip(places, written, strict=True)
            )
            rows = f"SELECT {', '.join(listed)} FROM ({query}) AS copied({', '.join(places)})"
            with cursor.copy(f"COPY ({rows}) TO STDOUT (FORMAT csv)") as copy:
                file.writelines(copy)
        types = (_DUCKDB_TYPES.get(_READ_AS.get(kind, kind), "VARCHAR") for kind in written)
        return [(column.name, sql_type) for column, sql_type in zip(described, types, strict=True)]

    def time_zone(self) -> str:
        """Return the zone in which the server shows stamps to this user."""
        return self._rows("SHOW TimeZone")[0][0]

    def _type_name(self, code: int) -> str:
        """Return the name of a type, or nothing for an array or a type of the user's."""
        known = self._connection.adapters.types.get(code)
        return known.name if known and known.oid == code else ""

    def users_tables(self) -> list[str]:
        """List the tables and views that pyscore did not make, as a query would name them."""
        return [name for (name,) in self._rows(_USERS_TABLES, f"%{OWNERSHIP_MARK}")]

    def primary_key(self, table: str) -> list[str] | None:
        """Return the columns of a table's primary key, which may be none, or None if there is no such table."""
        if self._rows("SELECT to_regclass(%s)", table) == [(None,)]:
            return None
        return [name for (name,) in self._rows(_PRIMARY_KEY, table)]

    def column_types(self, query: str) -> dict[str, ColumnType]:
        return {column.name: arrow_column_type(column.type) for column in self.fetch(f"{query} LIMIT 0").schema}

    def upload(self, rows: pa.Table, like: str | None = None) -> exp.Table:
        name = f"pyscore_upload_{next(self._uploads)}"
        listed = ", ".join(
            f"{quoted(column.name)} {_SQL_TYPES.get(str(column.type), 'text')}" for column in rows.schema
        )
        shape = f"ON COMMIT DROP AS {like}" if like else f"({listed}) ON COMMIT DROP"
        self.execute(f"CREATE TEMP TABLE {name} {shape}")
        with self._cursor() as cursor, cursor.copy(f"COPY {name} FROM STDIN") as copy:
            for batch in rows.to_batches(50_000):
                for row in as_tuples(batch):
                    copy.write_row(row)
        self.execute(f"ANALYZE {name}")
        return exp.Table(this=syntax.name(name))

    def _objects(self, schema: str) -> dict[str, tuple[str, str]]:
        """Return each one's kind and comment, as they were when first asked for."""
        if schema not in self._known:
            self._known[schema] = {name: (kind, comment) for name, kind, comment in self._rows(_OBJECTS, schema)}
        return self._known[schema]

    def comments_in(self, schema: str) -> Mapping[str, str]:
        return {name: comment for name, (_, comment) in self._objects(schema).items()}

    def users_view(self, table: str) -> str | None:
        return next((query for (query,) in self._rows(_USERS_VIEW, table, f"%{OWNERSHIP_MARK}")), None)

    def schemas(self) -> list[str]:
        usable = "SELECT nspname FROM pg_namespace WHERE has_schema_privilege(oid, %s) ORDER BY 1"
        return [name for (name,) in self._rows(usable, "USAGE")]

    def make_schema(self, name: str) -> None:
        # IF NOT EXISTS would still ask for the right to create schemas.
        if not self._rows("SELECT 1 FROM pg_namespace WHERE nspname = %s", name):
            self.execute(f"CREATE SCHEMA {quoted(name)}")

    def go_live(
        self,
        graph: Graph,
        uploads: dict[Address, exp.Table],
        translator: Callable[[dict[str, str]], Translator],
        prefix: str,
    ) -> None:
        sql = translator({})
        statements = Statements(sql)
        made = []
        for address, upload in uploads.items():
            made += statements.empty_table(address, graph.tables[address])
            made += [f"INSERT INTO {sql.table(address)} SELECT * FROM {upload.name}", f"ANALYZE {sql.table(address)}"]
        made += [statement for address, view in graph.views.items() for statement in statements.view(address, view)]
        schemas = [schema for schema in graph.schemas() if schema != STORE_SCHEMA]
        for schema in schemas:
            self.make_schema(prefix + schema)
        views = {}
        leftovers = {}
        for schema in [*schemas, *graph.managed]:
            for name, (kind, comment) in self._objects(prefix + schema).items():
                if comment.endswith(OWNERSHIP_MARK) and (schema, name) in graph.views:
                    views[prefix + schema, name] = kind
                elif comment.endswith(OWNERSHIP_MARK) and graph.has_left((schema, name)):
                    leftovers[prefix + schema, name] = kind
        script = ";\n".join(made)
        if not self._replaced_in_place(script):
            self._make_anew(views, leftovers, script)
        self._drop(leftovers)
        with self._cursor():
            self._connection.commit()

    def _replaced_in_place(self, script: str) -> bool:
        """Try to replace the views where they stand, which keeps the grants and the user's own views on top."""
        with self._cursor() as cursor:
            try:
                with self._connection.transaction(), log.statement("PostgreSQL", script):
                    cursor.execute(script)
            except self._psycopg.Error as error:
                if error.sqlstate != _CHANGED_SHAPE:
                    raise
                return False
        return True

    def _make_anew(self, views: dict[Address, str], leftovers: dict[Address, str], script: str) -> None:
        grants = [
            f"GRANT {privilege} ON {quoted(schema, name)} TO {role}{' WITH GRANT OPTION' if may_grant else ''}"
            for schema in dict.fromkeys(schema for schema, _ in views)
            for name, privilege, role, may_grant in self._rows(_GRANTS, schema)
            if (schema, name) in views
        ]
        self._drop(views | leftovers)
        self.execute(";\n".join([script, *grants]))

    def _drop(self, objects: dict[Address, str]) -> None:
        """Drop views and tables, never with CASCADE, which would take the user's own views too."""
        for kind in ("VIEW", "TABLE"):
            if names := [quoted(*address) for address, object_kind in objects.items() if object_kind == kind]:
                self.execute(f"DROP {kind} IF EXISTS {', '.join(names)}")

    def close(self, unused: Collection[str] = ()) -> None:
        """Ending the connection undoes all that has not gone live."""
        with suppress(self._psycopg.Error):
            self._connection.close()
