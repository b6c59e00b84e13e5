"""How each engine's SQL differs from DuckDB's, as named flags."""

import re
from dataclasses import dataclass
from typing import Literal

from pyscore.errors import find_name


@dataclass(frozen=True)
class Dialect:
    """What one engine's SQL can do. `name` is sqlglot's. One that is not `complete` gets only the views by row."""

    name: str
    title: str
    complete: bool = False
    has_schemas: bool = True
    # Whether 0.1e0 is a decimal, which would shift cuts.
    decimal_literals: bool = False
    nan: Literal["equals itself", "unequal", "absent"] = "equals itself"
    infinity: str = "CAST('Infinity' AS DOUBLE)"
    has_booleans: bool = True
    casts_booleans_to_numbers: bool = True
    has_translate: bool = True
    # Whether CONCAT_WS exists, and skips NULL.
    has_concat_ws: bool = False
    has_max_by: bool = True
    sorts_text_by_locale: bool = False
    # Rounds a double to a whole double.
    rint: str = "ROUND"
    series: Literal["generate_series", "explode", "numbers"] = "numbers"
    # Whether the nearest row of a table is best looked up through an index.
    looks_up_by_index: bool = False
    # How to keep the planner from writing a step's expression out again wherever it is used.
    fence: Literal["lateral", "materialized"] | None = None
    # Whether each expression becomes one method of Java's, which may not pass 64 KB.
    compiles_to_java: bool = False
    # Whether loops are recursive queries. Otherwise they are folds over arrays.
    recurses: bool = True
    # Whether an alias can name the columns of VALUES. Otherwise they are column1, column2 and so on.
    names_values: bool = True
    # The most steps that one view may have.
    most_steps: int | None = None
    # Whether a subquery keeps its own steps, which sqlglot would lift to the top for the sake of older versions.
    keeps_inner_steps: bool = False
    # From this many steps on, they are nested and not named.
    nests_from: int | None = None
    # The engine's documented limits: a name's bytes, a view's text, a step's columns, and views on top of views.
    longest_name: int = 255
    longest_view: int | None = None
    max_columns: int | None = None
    max_view_depth: int | None = None
    # How deep the results of a CASE may hold others. It leaves room for those that later rewrites add.
    max_case_depth: int | None = None
    # Whether a longer name is cut short without a word, and not refused.
    cuts_names: bool = False
    # Whether a table made with plain names has them in upper case.
    upper_cases: bool = False
    # Whether a column's name is limited to letters, digits and underscores.
    plain_names: bool = False

    def spelt(self, name: str) -> str:
        """Return a name as the engine stores one that was written without quotes."""
        return name.upper() if self.upper_cases and re.fullmatch(r"[A-Za-z_][A-Za-z0-9_$]*", name) else name


DIALECTS = {
    "postgres": Dialect(
        "postgres",
        "PostgreSQL",
        complete=True,
        decimal_literals=True,
        casts_booleans_to_numbers=False,
        has_concat_ws=True,
        has_max_by=False,
        sorts_text_by_locale=True,
        series="generate_series",
        looks_up_by_index=True,
        fence="lateral",
        longest_name=63,
        max_columns=1600,
        cuts_names=True,
    ),
    "spark": Dialect(
        "spark",
        "Spark",
        complete=True,
        has_concat_ws=True,
        rint="RINT",
        series="explode",
        recurses=False,
        most_steps=12,
        keeps_inner_steps=True,
        nests_from=7,
        max_view_depth=100,
    ),
    "sqlite": Dialect(
        "sqlite",
        "SQLite",
        has_schemas=False,
        nan="absent",
        infinity="9e999",
        has_booleans=False,
        has_translate=False,
        fence="materialized",
        names_values=False,
        longest_name=1_000_000,
        max_columns=2000,
        max_case_depth=6,
    ),
    "snowflake": Dialect(
        "snowflake",
        "Snowflake",
        decimal_literals=True,
        infinity="CAST('inf' AS DOUBLE)",
        casts_booleans_to_numbers=False,
        upper_cases=True,
        longest_view=95_000,
        max_view_depth=20,
    ),
    "bigquery": Dialect(
        "bigquery",
        "BigQuery",
        nan="unequal",
        casts_booleans_to_numbers=False,
        plain_names=True,
        longest_view=256_000,
        max_columns=10_000,
        max_view_depth=15,
    ),
    "sqlserver": Dialect(
        "tsql",
        "SQL Server",
        nan="absent",
        infinity="1.7976931348623157e308",
        has_booleans=False,
        longest_name=128,
        max_columns=1024,
        max_view_depth=32,
        max_case_depth=7,
    ),
    "trino": Dialect("trino", "Trino", nan="unequal", longest_view=990_000, compiles_to_java=True, max_case_depth=6),
}
_OTHER_NAMES = {"postgresql": "postgres", "tsql": "sqlserver", "mssql": "sqlserver"}


def find_dialect(name: str) -> Dialect | None:
    """Return the dialect that a user names, or None for DuckDB's own."""
    return DIALECTS.get(find_name(_OTHER_NAMES.get(name.lower(), name), ["duckdb", *DIALECTS], "dialect"))
