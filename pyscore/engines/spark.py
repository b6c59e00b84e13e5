"""Spark, in this process or through Spark Connect.

It has no transactions. So a model's tables and views go into a new schema of their own, and the views that users
query are then pointed at it one by one. Each of those gives wholly the old or wholly the new results.
"""

import re
import uuid
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
from sqlglot import exp

from pyscore import log
from pyscore.compile import syntax
from pyscore.compile.dialects.flags import DIALECTS
from pyscore.compile.dialects.statements import Statements
from pyscore.compile.dialects.translator import Translator
from pyscore.compile.graph import Graph
from pyscore.compile.places import SOURCE_SCHEMA, STORE_SCHEMA, Address
from pyscore.engines.base import NUMERIC, Engine, EngineError, Secrets, driver
from pyscore.errors import MissingTableError, PyscoreError
from pyscore.fit.data.table import ColumnType
from pyscore.warehouse.columns import arrow_column_type

# Inferring constraints takes time exponential in the number of a query's steps.
SESSION = {"spark.sql.constraintPropagation.enabled": "false"}
# Before they go live, views are run as one long query.
_FOR_CHECKS = {"spark.sql.analyzer.maxIterations": "1000"}
_RELEASE = "__pyscore_"
_DUCKDB_TYPES = {
    **dict.fromkeys(("byte", "short", "integer", "long"), "BIGINT"),
    **dict.fromkeys(("float", "double"), "DOUBLE"),
    **{"boolean": "BOOLEAN", "date": "DATE", "timestamp": "TIMESTAMPTZ", "timestamp_ntz": "TIMESTAMP"},
    "decimal": NUMERIC,
}
# Rows reach the driver a partition at a time, so none may be large.
_ROWS_PER_PARTITION = 250_000


def _quoted(*names: str) -> str:
    return ".".join("`" + name.replace("`", "``") + "`" for name in names)


def _csv_field(column: Any) -> str:
    """Return Spark's expression for a column as a field of a CSV."""
    name = _quoted(column.name)
    # A 32-bit float's text is not the double that Spark's own views see.
    name = f"CAST({name} AS DOUBLE)" if column.dataType.typeName() == "float" else name
    is_zoned = column.dataType.typeName() == "timestamp"
    text = f"DATE_FORMAT({name}, 'yyyy-MM-dd HH:mm:ss.SSSSSSxxx')" if is_zoned else f"CAST({name} AS STRING)"
    return f"""COALESCE('"' || REPLACE({text}, '"', '""') || '"', '')"""


class Spark(Engine):
    """A Spark session: the one that is running, a new one, or one through Spark Connect."""

    dialect = DIALECTS["spark"]

    def __init__(
        self, url: str | None, master: str | None, config: Mapping[str, str], folder: Path, secrets: Secrets
    ) -> None:
        super().__init__(secrets)
        sessions = driver("pyspark.sql", "spark").SparkSession
        self._known: dict[str, dict[str, str]] = {}
        self._session: Any = None
        self._is_connect = bool(url)
        with self._asking("cannot reach Spark", "Check the target's settings, and that Java is installed."):
            running = None if url else sessions.getActiveSession()
            self._owns_session = running is None
            self._session = (
                running.newSession() if running else self._start(sessions.builder, url, master, config, folder)
            )
            for name, value in (SESSION | _FOR_CHECKS).items():
                self._session.conf.set(name, value)

    @staticmethod
    def _start(builder: Any, url: str | None, master: str | None, config: Mapping[str, str], folder: Path) -> Any:
        if url:
            session = builder.remote(url).config(map=dict(config)).create()
            # By default a server that is down is retried for a quarter of an hour.
            retries = driver("pyspark.sql.connect.client.retries", "spark")
            session.client.set_retry_policies([retries.DefaultPolicy(max_retries=4)])
            return session
        # Spark's own catalog would forget the views when this command ends.
        lasting = {"spark.sql.catalogImplementation": "hive", "spark.ui.showConsoleProgress": "false"}
        if (master or "").startswith("local"):
            lasting |= {
                "spark.sql.warehouse.dir": str(folder / "spark-warehouse"),
                "spark.hadoop.javax.jdo.option.ConnectionURL": f"jdbc:derby:{folder / 'metastore_db'};create=true",
                "spark.sql.shuffle.partitions": "8",
                # By default its web page and its drivers' ports are open to the network.
                "spark.ui.enabled": "false",
                "spark.driver.host": "127.0.0.1",
                "spark.driver.bindAddress": "127.0.0.1",
            }
        return (
            builder.master(master)
            .appName("pyscore")
            .config(map=lasting | {"spark.log.level": "ERROR"} | dict(config))
            .getOrCreate()
        )

    @contextmanager
    def _asking(self, what: str = "Spark refused", fix: str = "The previous views still work.") -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except PyscoreError:
            raise
        except Exception as error:  # py4j, grpc and pyspark share no class of errors
            message = re.split(r"SQLSTATE|\n\s+at |JVM stacktrace", str(error))[0] or type(error).__name__
            if isinstance(error, ConnectionError) or re.search("Py4JNetwork|RetriesExceeded|UNAVAILABLE", repr(error)):
                what = "the connection to Spark was lost" if self._known else "cannot reach Spark"
            if "TABLE_OR_VIEW_NOT_FOUND" in message:
                fix = "Correct the name, which may need its schema, or create the table."
                raise self._failure("Spark has no such table", message.split(". ")[0], fix, MissingTableError) from None
            raise self._failure(what, message, fix) from None

    def execute(self, sql: str) -> None:
        with self._asking(), log.statement("Spark", sql):
            self._session.sql(sql)

    def fetch(self, sql: str) -> pa.Table:
        with self._asking(), log.statement("Spark", sql):
            return self._session.sql(sql).toArrow()

    def write_csv(self, query: str, file: BinaryIO) -> list[tuple[str, str]]:
        with self._asking(), log.statement("Spark", query):
            rows = self._session.sql(query)
            lines = rows.selectExpr(f"CONCAT_WS(',', {', '.join(map(_csv_field, rows.schema))})")
            if (size := rows.count()) > _ROWS_PER_PARTITION:
                lines = lines.repartition(size // _ROWS_PER_PARTITION + 1)
            # In Spark 4.3 a DataFrame's iterator keeps each partition in the driver. Spark Connect has no RDD.
            stream = (lines if self._is_connect else lines.rdd).toLocalIterator()
            file.writelines(f"{line}\n".encode() for (line,) in stream)
            return [(column.name, _DUCKDB_TYPES.get(column.dataType.typeName(), "VARCHAR")) for column in rows.schema]

    def column_types(self, query: str) -> dict[str, ColumnType]:
        with self._asking():
            schema = driver("pyspark.sql.pandas.types", "spark").to_arrow_schema(
                self._session.sql(query).schema, timezone="UTC"
            )
        return {column.name: arrow_column_type(column.type) for column in schema}

    def upload(self, rows: pa.Table, like: str | None = None) -> exp.Table:
        name = f"pyscore_upload_{uuid.uuid4().hex}"
        with self._asking():
            frame = self._session.createDataFrame(rows)
            if like is not None:
                types = self._session.sql(like).schema
                frame = frame.selectExpr(
                    *(
                        f"CAST({_quoted(uploaded)} AS {column.dataType.simpleString()}) AS {_quoted(column.name)}"
                        for uploaded, column in zip(rows.column_names, types, strict=True)
                    )
                )
            frame.createOrReplaceTempView(name)
        return exp.Table(this=syntax.name(name))

    def schemas(self) -> list[str]:
        return list(self.fetch("SHOW SCHEMAS").column(0).to_pylist())

    def comments_in(self, schema: str) -> Mapping[str, str]:
        if schema not in self._known:
            listed = []
            if schema.lower() in self.schemas():
                listed = self.fetch(f"SHOW TABLE EXTENDED IN {_quoted(schema)} LIKE '*'").to_pylist()
            self._known[schema] = {
                table["tableName"]: next(iter(re.findall(r"^Comment: (.*)$", table["information"], re.MULTILINE)), "")
                for table in listed
                if not table["isTemporary"]
            }
        return self._known[schema]

    def folded(self, name: str) -> str:
        return name.lower()

    def make_schema(self, name: str) -> None:
        self.execute(f"CREATE SCHEMA IF NOT EXISTS {_quoted(name)}")

    def go_live(
        self,
        graph: Graph,
        uploads: dict[Address, exp.Table],
        translator: Callable[[dict[str, str]], Translator],
        prefix: str,
    ) -> None:
        release = _RELEASE + uuid.uuid4().hex[:8]
        schemas = {
            schema: prefix + schema + release
            for schema in graph.schemas()
            if schema not in (STORE_SCHEMA, SOURCE_SCHEMA)
        }
        sql = translator(schemas)
        statements = Statements(sql)
        try:
            for schema in [*(prefix + name for name in graph.schemas()), *schemas.values()]:
                self.make_schema(schema)
            for address, upload in uploads.items():
                filled = graph.tables[address].reading(syntax.select([exp.Star()], upload))
                self.execute(*statements.table(address, filled))
            for address, view in graph.views.items():
                self.execute(*statements.view(address, view))
        except PyscoreError:
            with suppress(EngineError):
                self._drop_releases(list(schemas.values()))
            raise
        for address, view in graph.views.items():
            if address[0] in schemas and view.columns:
                public = _quoted(prefix + address[0], address[1])
                self.execute(statements.spark_view(public, f"SELECT * FROM {sql.table(address)}", view))
        for schema in graph.managed:
            for name in self.comments_in(prefix + schema):
                if self.is_ours((prefix + schema, name)) and graph.has_left((schema, name)):
                    self.execute(f"DROP VIEW IF EXISTS {_quoted(prefix + schema, name)}")
        managed = "|".join(re.escape(prefix + schema) for schema in graph.managed)
        earlier = re.compile(f"({managed}){_RELEASE}[0-9a-f]{{8}}", re.IGNORECASE)
        self._drop_releases(
            [schema for schema in self.schemas() if earlier.fullmatch(schema) and not schema.endswith(release)]
        )

    def _drop_releases(self, schemas: list[str]) -> None:
        for schema in schemas:
            if all(self.is_ours((schema, name)) for name in self.comments_in(schema)):
                self.execute(f"DROP SCHEMA IF EXISTS {_quoted(schema)} CASCADE")

    def close(self, unused: Collection[str] = ()) -> None:
        with suppress(EngineError):
            for table in unused:
                self.execute(f"DROP TABLE IF EXISTS {table}")
        if self._session is not None and self._owns_session:
            with suppress(EngineError), self._asking():
                self._session.stop()
