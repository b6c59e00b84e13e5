"""The engines that the tests run on, each behind `load`, `run` and `frame`."""

import os
import re
import shutil
import socket
import sqlite3
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pytest

from pyscore.warehouse.database import quoted
from tests.support import need, need_module

PASSWORD = "s3cr3t p@ss/word"
_POSTGRES_TYPES = {"int64": "bigint", "double": "float8", "bool": "boolean", "date32[day]": "date"}
_TRINO_TYPES = _POSTGRES_TYPES | {"double": "double", "float": "real", "int32": "integer"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def rows_of(table):
    return list(zip(*(each.to_pylist() for each in table.columns), strict=True))


class _Engine:
    def frame(self, view):
        return self.query(f"SELECT * FROM {view}")


@contextmanager
def postgres_server():
    """A throw-away cluster on loopback. Yields its port."""
    need_module("psycopg", "PostgreSQL")
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    need(initdb, "PostgreSQL", "its server is not installed")
    # PostgreSQL refuses to run as root.
    owner = {"user": "postgres"} if os.name == "posix" and os.getuid() == 0 else {}
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        (folder / "password").write_text(PASSWORD)
        if owner:
            shutil.chown(folder, "postgres")

        def call(program, *arguments):
            command = [Path(initdb).with_name(program), "-D", folder / "data", *arguments]
            subprocess.run(command, check=True, capture_output=True, cwd=folder, **owner)

        call("initdb", "-U", "lender", "--pwfile", "password", "-A", "scram-sha-256", "-E", "UTF8", "--no-locale", "-N")
        options = f"-p {port} -h 127.0.0.1 -k {folder} -c fsync=off -c jit=off"
        call("pg_ctl", "-o", options, "-l", folder / "log", "start")
        try:
            yield port
        finally:
            call("pg_ctl", "-m", "immediate", "stop")


@contextmanager
def pgbouncer(postgres_port):
    """PgBouncer on loopback, in transaction mode. Every client gets the same one session. Yields its port."""
    program = shutil.which("pgbouncer") or shutil.which("/usr/sbin/pgbouncer")
    need(program, "PgBouncer", "it is not installed")
    owner = {"user": "postgres"} if os.getuid() == 0 else {}
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        folder.chmod(0o755)
        (folder / "users").write_text(f'"lender" "{PASSWORD}"')
        (folder / "ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres_port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = scram-sha-256\nauth_file = {folder}/users\n"
            "pool_mode = transaction\ndefault_pool_size = 1\n"
        )
        with _running([program, "--quiet", folder / "ini"], **owner) as process:
            _wait_for(process, lambda: socket.create_connection(("127.0.0.1", port)).close(), OSError)
            yield port


@contextmanager
def _running(command, **options):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def _wait_for(process, answer, errors):
    deadline = time.monotonic() + 180
    while True:
        try:
            return answer()
        except errors:
            assert process.poll() is None, "The server has stopped."
            assert time.monotonic() < deadline, "The server never answered."
            time.sleep(0.2)


class Postgres(_Engine):
    dialect = "postgres"

    def __init__(self, port, database):
        import psycopg

        self.address = f"127.0.0.1:{port}/{database}"
        login = {"host": "127.0.0.1", "port": port, "user": "lender", "password": PASSWORD, "autocommit": True}
        with psycopg.connect(dbname="postgres", **login) as first:
            first.execute(f"CREATE DATABASE {database}")
        self.connection = psycopg.connect(dbname=database, **login)
        self.connection.adapters.register_loader("numeric", psycopg.types.numeric.FloatLoader)
        self.target = {"url": f"postgresql://lender:${{LENDER_PASSWORD}}@{self.address}"}

    def load(self, name, table, schema="source"):
        columns = ", ".join(f'"{each.name}" {_POSTGRES_TYPES.get(str(each.type), "text")}' for each in table.schema)
        self.run(f"CREATE SCHEMA IF NOT EXISTS {schema}; CREATE TABLE {schema}.{name} ({columns})")
        with self.connection.cursor().copy(f"COPY {schema}.{name} FROM STDIN") as copy:
            for row in rows_of(table):
                copy.write_row(row)
        self.run(f"ANALYZE {schema}.{name}")

    def run(self, script):
        self.connection.execute(script)

    def query(self, sql):
        found = self.connection.execute(sql)
        return pd.DataFrame(found.fetchall(), columns=[each.name for each in found.description])


@contextmanager
def spark_session(folder):
    sql = need_module("pyspark.sql", "Spark")
    need(shutil.which("java"), "Spark", "Java is not installed")
    config = {
        "spark.sql.warehouse.dir": str(folder),
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": "3g",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "ERROR",
        # The tables are tiny, so planning and compiling are all of the cost.
        "spark.driver.extraJavaOptions": (
            "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=512m -Xms3g"
        ),
        "spark.sql.maxPlanStringLength": "0",
        "spark.sql.ui.explainMode": "simple",
        "spark.sql.shuffle.partitions": "1",
        "spark.sql.adaptive.enabled": "false",
        "spark.sql.codegen.wholeStage": "false",
        "spark.sql.constraintPropagation.enabled": "false",
    }
    session = sql.SparkSession.builder.master("local[1]").config(map=config).getOrCreate()
    try:
        yield session
    finally:
        session.stop()


def _table_in(statement):
    return ".".join(re.search(r"`(\w+)`\.`(\w+)`", statement).groups())


class Spark(_Engine):
    dialect = "spark"
    target = {"master": "local[1]"}

    def __init__(self, session):
        self.session, self._created, self._shapes = session, set(), set()

    def load(self, name, table, schema="source"):
        self.run(f"CREATE SCHEMA IF NOT EXISTS {schema}")
        self.session.createDataFrame(table).write.mode("overwrite").saveAsTable(f"{schema}.{name}")

    def run(self, script):
        for statement in filter(None, script.split(";\n\n")):
            self.session.sql(statement)

    def run_what_is_new(self, script, wanted):
        """A view that differs from an earlier one only by its schema and numbers is made only if something reads it."""
        statements, needed, chosen = script.split(";\n\n")[:-1], set(wanted), []
        for statement in reversed(statements):
            named = [".".join(each) for each in re.findall(r"`(\w+)`\.`(\w+)`", statement)]
            if statement.startswith("CREATE OR REPLACE VIEW"):
                shape = re.sub(r"`pyscore`\.`\w+`|`\w+`(?=\.`)|-?\d[\d.]*(e[-+]?\d+)?", "", statement)
                if named[0] in self._created or (shape in self._shapes and named[0] not in needed):
                    continue
                self._shapes.add(shape)
                self._created.add(named[0])
                needed.update(named)
            chosen.append(statement)
        for statement in reversed(chosen):
            if not statement.startswith(("CREATE TABLE", "TRUNCATE", "INSERT")) or _table_in(statement) in needed:
                self.run(statement)

    def query(self, sql):
        found = self.session.sql(sql)
        return pd.DataFrame(map(tuple, found.collect()), columns=found.columns)


class Sqlite(_Engine):
    dialect = "sqlite"

    def __init__(self):
        self.connection = sqlite3.connect(":memory:")
        functions = {name for name, *_ in self.connection.execute("PRAGMA function_list")}
        need("exp" in functions, "SQLite", "this Python's was built without its mathematical functions")

    def load(self, name, table):
        texts = pa.schema([each.with_type(pa.string()) if each.type == pa.date32() else each for each in table.schema])
        self.run(f"CREATE TABLE {name} ({', '.join(map(quoted, table.column_names))})")
        self.connection.executemany(
            f"INSERT INTO {name} VALUES ({', '.join('?' * len(texts))})", rows_of(table.cast(texts))
        )

    def run(self, script):
        self.connection.executescript(script)

    def frame(self, view):
        return super().frame(view.replace(".", "_"))

    def views_of(self, model):
        names = self.query("SELECT name FROM sqlite_master WHERE type = 'view'").name
        return [each.removeprefix(f"{model}_") for each in names if each.startswith(f"{model}_")]

    def query(self, sql):
        return pd.read_sql(sql, self.connection)


@contextmanager
def trino_server():
    """One Trino node on loopback, with tables in memory. PYSCORE_TRINO names conda-forge's environment of it."""
    prefix = Path(os.environ.get("PYSCORE_TRINO", ""))
    if not (home := prefix / "opt/trino-server").is_dir():
        pytest.skip("Trino: PYSCORE_TRINO names no environment with trino-server")
    client = need_module("trino", "Trino")
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        (folder / "etc/catalog").mkdir(parents=True)
        (folder / "etc/catalog/memory.properties").write_text("connector.name=memory")
        (folder / "plugin").mkdir()
        (folder / "plugin/memory").symlink_to(home / "plugin/memory")
        (folder / "config").write_text(
            f"node.environment=tests\nnode.internal-address=127.0.0.1\nnode.bind-ip=127.0.0.1\n"
            f"http-server.http.port={port}\ndiscovery.uri=http://127.0.0.1:{port}\nhttp-server.log.enabled=false\n"
            "web-ui.enabled=false\ntask.concurrency=1\n"
        )
        java = [prefix / "bin/java", "-Xmx2g", "-XX:TieredStopAtLevel=1", "-XX:ReservedCodeCacheSize=512m"]
        command = [*java, "-Djdk.attach.allowAttachSelf=true", "-Dconfig=config", "-cp", f"{home}/lib/*"]
        with _running([*command, "io.trino.server.TrinoServer"], cwd=folder, stderr=subprocess.DEVNULL) as process:
            engine = Trino(client.dbapi.connect("127.0.0.1", port, user="lender", catalog="memory", max_attempts=1))
            _wait_for(
                process, lambda: engine.run("CREATE TABLE default.is_up AS SELECT 1 AS one"), client.exceptions.Error
            )
            yield engine


class Trino(_Engine):
    dialect = "trino"

    def __init__(self, connection):
        self.connection = connection

    def load(self, name, table):
        types = [_TRINO_TYPES.get(str(each.type), "varchar") for each in table.schema]

        def literal(value):
            text = "NaN" if value != value else str(value).replace("'", "''")
            return "NULL" if value is None else f"'{text}'"

        listed = ", ".join(f"({', '.join(map(literal, row))})" for row in rows_of(table))
        names = list(map(quoted, table.column_names))
        columns = ", ".join(f"CAST({name} AS {kind}) AS {name}" for name, kind in zip(names, types, strict=True))
        self.run("CREATE SCHEMA IF NOT EXISTS source")
        self.query(f"CREATE TABLE source.{name} AS SELECT {columns} FROM (VALUES {listed}) AS t({', '.join(names)})")

    def run(self, script):
        for statement in filter(None, script.split(";\n\n")):
            self.query(statement)

    def views_of(self, model):
        return self.query(f"SHOW TABLES IN {model}").iloc[:, 0].tolist()

    def query(self, sql):
        cursor = self.connection.cursor()
        rows = cursor.execute(sql).fetchall()
        return pd.DataFrame(rows, columns=[each[0] for each in cursor.description or []])


class Duckdb(_Engine):
    """A copy of the warehouse, with the models' schemas dropped."""

    dialect = "duckdb"

    def __init__(self, warehouse, copy, models):
        self.connection = duckdb.connect(shutil.copy(warehouse, copy))
        for name in models:
            self.run(f"DROP SCHEMA {name} CASCADE")

    def run(self, script):
        self.connection.execute(script)

    def query(self, sql):
        found = self.connection.execute(sql)
        return pd.DataFrame(found.fetchall(), columns=[each[0] for each in found.description])
