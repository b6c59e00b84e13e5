import shutil
from contextlib import closing
from itertools import count

import pytest

from tests.engines import awkward, servers
from tests.levels import ReadOnlyLab
from tests.support import Lab

_databases = count()


@pytest.fixture(scope="session")
def postgres_port():
    with servers.postgres_server() as port, pytest.MonkeyPatch.context() as patch:
        patch.setenv("LENDER_PASSWORD", servers.PASSWORD)
        yield port


@pytest.fixture
def postgres(postgres_port):
    engine = servers.Postgres(postgres_port, f"lender_{next(_databases)}")
    yield engine
    engine.connection.close()


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    with servers.spark_session(tmp_path_factory.mktemp("spark")) as session:
        yield servers.Spark(session)


@pytest.fixture(scope="session")
def trino():
    with servers.trino_server() as engine:
        yield engine


@pytest.fixture
def sqlite():
    return servers.Sqlite()


@pytest.fixture(scope="session")
def every_kind(tmp_path_factory, built_once):
    """A full build of a model of every kind. Each test process has a copy of its own."""

    def build(folder):
        awkward.declare(lab := Lab(folder))
        lab.project.build()

    copy = shutil.copytree(built_once("every_kind", build), tmp_path_factory.mktemp("every_kind") / "project")
    with closing(ReadOnlyLab(copy)) as lab:
        lab.tables = awkward.declare(lab)
        yield lab
