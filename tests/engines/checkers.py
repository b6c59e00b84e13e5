"""Other people's readings of the SQL for engines that cannot be run here.

It runs in an environment of its own, as they pin other versions of our dependencies. It reads a pickled list of
(function, arguments), which the tests wrote, and writes back each result, or the error's text.
"""

import datetime
import math
import pickle
import sys
from pathlib import Path

_ZETA_TYPES = {bool: "BOOL", int: "INT64", float: "DOUBLE", str: "STRING", datetime.date: "DATE"}


def _type_of(values):
    return next((type(each) for each in values if each is not None), float)


def zetasql(query, tables):
    """Google's reference evaluator. `tables` has columns of values by table name, in the schema `source`."""
    from zetasql import types
    from zetasql.api import CatalogBuilder, PreparedQuery, TableBuilder

    language = types.LanguageOptions.maximum_features()
    language.product_mode = types.ProductMode.PRODUCT_EXTERNAL
    catalog = CatalogBuilder("lender").with_builtin_functions(
        types.ZetaSQLBuiltinFunctionOptions(language_options=language)
    )
    contents = {}
    for name, columns in tables.items():
        table = TableBuilder(name)
        for column, values in columns.items():
            table.add_column(column, getattr(types.TypeKind, f"TYPE_{_ZETA_TYPES[_type_of(values)]}"))
        catalog.add_table(table.build())
        rows = [
            types.TableData.Row(cell=[_zeta_value(each) for each in row]) for row in zip(*columns.values(), strict=True)
        ]
        contents[name] = types.TableContent(table_data=types.TableData(row=rows))
    builder = (
        PreparedQuery.builder().set_sql(query).set_analyzer_options(types.AnalyzerOptions(language_options=language))
    )
    with builder.set_catalog(catalog.build()).set_table_content(contents).prepare() as prepared:
        rows = prepared.execute().content.table_data.row
        return [each.name for each in prepared.columns], [[_from_zeta(cell) for cell in row.cell] for row in rows]


def _zeta_value(value):
    from zetasql.types import Value

    if isinstance(value, datetime.date):
        return Value(date_value=(value - datetime.date(1970, 1, 1)).days)
    return Value() if value is None else Value(**{f"{_ZETA_TYPES[type(value)].lower()}_value": value})


def _from_zeta(cell):
    proto = cell.to_proto()
    kind = proto.WhichOneof("value")
    value = kind and getattr(proto, kind)
    return datetime.date(1970, 1, 1) + datetime.timedelta(value) if kind == "date_value" else value


def fakesnow(statements, tables, views):
    """Snowflake's rules for names, on DuckDB. The tables are made with plain names, as a user's would be."""
    import fakesnow
    import snowflake.connector

    names = {bool: "BOOLEAN", int: "BIGINT", float: "DOUBLE", str: "VARCHAR", datetime.date: "DATE"}
    with fakesnow.patch(), snowflake.connector.connect(database="lender", schema="public") as connection:
        cursor = connection.cursor()
        for name, columns in tables.items():
            cursor.execute(f"CREATE SCHEMA IF NOT EXISTS {name.partition('.')[0]}")
            listed = ", ".join(f"{each} {names[_type_of(values)]}" for each, values in columns.items())
            cursor.execute(f"CREATE TABLE {name} ({listed})")
            for row in zip(*columns.values(), strict=True):
                values = ["NaN" if isinstance(each, float) and math.isnan(each) else each for each in row]
                cursor.execute(f"INSERT INTO {name} VALUES ({', '.join(['%s'] * len(row))})", values)
        for each in statements:
            cursor.execute(each)
        return {
            view: ([each.name for each in cursor.execute(f"SELECT * FROM {view}").description], cursor.fetchall())
            for view in views
        }


def sqlparser(statement, dialect):
    """Apache DataFusion's parser. Gives the kind of each statement."""
    import sqloxide

    return [next(iter(each)) for each in sqloxide.parse_sql(statement, dialect)]


def _attempt(function, arguments):
    try:
        return globals()[function](*arguments)
    except Exception as error:
        return RuntimeError(f"{function}: {str(error)[:2000]}")


if __name__ == "__main__":
    sys.setrecursionlimit(20_000)
    file = Path(sys.argv[1])
    file.write_bytes(pickle.dumps([_attempt(*each) for each in pickle.loads(file.read_bytes())]))
