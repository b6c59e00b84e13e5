import os

# Test processes run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

import pyscore
from pyscore.reports import charts
from tests.support import Lab

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def drawn_lab(tmp_path):
    return Lab(tmp_path / "project")


@pytest.fixture
def lab(drawn_lab, monkeypatch):
    """Drawing is most of a small build's time, so only the tests of reports do it."""
    monkeypatch.setattr(charts, "as_svg", lambda figure: "<svg></svg>")
    return drawn_lab


@pytest.fixture
def other_lab(lab, tmp_path):
    return Lab(tmp_path / "other")


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    built = Lab(tmp_path_factory.mktemp("demo"))
    pyscore.demo(built.folder)
    return built
