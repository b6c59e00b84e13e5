import gc
import os
from collections import Counter

# Test processes run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

import pyscore
from tests.support import Lab

# As the command does.
gc.set_threshold(200_000, 20, 50)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path / "project")


@pytest.fixture
def other_lab(tmp_path):
    return Lab(tmp_path / "other")


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    built = Lab(tmp_path_factory.mktemp("demo"))
    pyscore.demo(built.folder)
    return built


def pytest_terminal_summary(terminalreporter):
    reasons = Counter(each.longrepr[2].removeprefix("Skipped: ") for each in terminalreporter.stats.get("skipped", []))
    for reason, count in sorted(reasons.items()):
        terminalreporter.write_line(f"Left out: {count} tests that need {reason}. .ci/run installs it.")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a costly fixture run in one process."""
    for item in items:
        if "demo" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("demo"))
