"""How each engine's SQL differs from DuckDB's, as named flags."""

from dataclasses import dataclass
from typing import Literal

from pyscore.errors import find_name


@dataclass(frozen=True)
class Dialect:
    """`name` is sqlglot's. One that is not `complete` gets only the views with a row per source row."""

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
    longest_name: int = 255
    # Whether a table made with plain names has them in upper case.
    upper_cases: bool = False
    # Whether a column's name is limited to letters, digits and underscores.
    plain_names: bool = False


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
    ),
    "snowflake": Dialect(
        "snowflake",
        "Snowflake",
        decimal_literals=True,
        infinity="CAST('inf' AS DOUBLE)",
        casts_booleans_to_numbers=False,
        upper_cases=True,
    ),
    "bigquery": Dialect("bigquery", "BigQuery", nan="unequal", casts_booleans_to_numbers=False, plain_names=True),
    "sqlserver": Dialect(
        "tsql",
        "SQL Server",
        nan="absent",
        infinity="1.7976931348623157e308",
        has_booleans=False,
        longest_name=128,
    ),
    "trino": Dialect("trino", "Trino", nan="unequal"),
}
_OTHER_NAMES = {"postgresql": "postgres", "tsql": "sqlserver", "mssql": "sqlserver"}


def find_dialect(name: str) -> Dialect | None:
    """None for DuckDB's own."""
    return DIALECTS.get(find_name(_OTHER_NAMES.get(name.lower(), name), ["duckdb", *DIALECTS], "dialect"))
