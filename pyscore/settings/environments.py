"""Settings that differ by environment: [environments.NAME], and ${VARIABLE} in paths."""

import os
import re
from collections.abc import Mapping
from typing import Any

from pyscore.errors import InputError, suggestion
from pyscore.settings.sources import ORIGINS

VARIABLE = re.compile(r"\$\{(\w+)\}")
# The settings in each group exclude one another. When an environment sets one, the others are dropped.
_RIVALS = (
    set(ORIGINS),
    {"url", "master"},
    {"test", "test_share"},
    {"cutoff", "decision"},
)


def in_environment(document: Mapping[str, Any], name: str | None) -> dict[str, Any]:
    """Return the tables of pyscore.toml with those of one environment merged over them."""
    usual = dict(document)
    environments = usual.pop("environments", {})
    if not isinstance(environments, dict) or not all(isinstance(table, dict) for table in environments.values()):
        raise InputError("environments: each needs a table of its own, such as [environments.dev].")
    if name is None:
        return usual
    if name not in environments:
        hint = suggestion(name, environments) if environments else f"Add a table [environments.{name}]."
        raise InputError(f"there is no environment named '{name}'. {hint}")
    if not re.fullmatch(r"[\w-]+", name):
        raise InputError(f"the environment '{name}' also names a folder. Use letters, digits, - and _ only.")
    return _merged(usual, environments[name], ())


def _merged(usual: Mapping[str, Any], override: Mapping[str, Any], place: tuple[str, ...]) -> dict[str, Any]:
    """Merge `override` over `usual`, table by table. A list, like any other value, is replaced whole."""
    displaced: set[str] = set()
    if len(place) == 2 and place[0] in ("sources", "models", "targets"):
        displaced = {name for rivals in _RIVALS if rivals & override.keys() for name in rivals - override.keys()}
        displaced |= {"target", "copy", "sample_rows"} - override.keys() if "path" in override else set()
    merged = {name: value for name, value in usual.items() if name not in displaced}
    for name, value in override.items():
        # Another rule takes other numbers, so a cut-off that names its rule is replaced whole.
        is_merged = isinstance(value, dict) and isinstance(merged.get(name), dict) and "rule" not in value
        merged[name] = _merged(merged[name], value, (*place, name)) if is_merged else value
    return merged


def with_variables(path: str) -> str:
    """Fill in each ${VARIABLE} of a path from the process's environment."""

    def value(variable: re.Match[str]) -> str:
        # An empty variable is refused too: it would turn "${DATA}/loans.csv" into a path at the root of the disk.
        if not os.environ.get(variable[1]):
            raise InputError(
                f"the environment variable {variable[1]}, in '{path}', is not set. Set it before this command."
            )
        return os.environ[variable[1]]

    return VARIABLE.sub(value, path)
