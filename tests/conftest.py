import gc
import os
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

# Test processes run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

import pyscore
from tests.levels import LEVELS
from tests.support import Lab

# As the command does.
gc.set_threshold(200_000, 20, 50)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--full-builds", action="store_true", help="Build every test's project whole, whatever its level.")


def pytest_configure(config):
    config.addinivalue_line("markers", "level(name): how far `lab` builds: fit, views or full, which is the default")
    config.addinivalue_line("markers", "quick: run by `dev.py test` with no arguments")
    # pytest-xdist registers this too, unless it is switched off.
    config.addinivalue_line("markers", "xdist_group(name): tests that run in one process")


def _lab_at_its_level(request, folder):
    mark = request.node.get_closest_marker("level")
    if mark is None or request.config.getoption("--full-builds"):
        return closing(Lab(folder))
    return closing(LEVELS[mark.args[0]](folder, **mark.kwargs))


@pytest.fixture
def lab(request, tmp_path):
    with _lab_at_its_level(request, tmp_path / "project") as lab:
        yield lab


@pytest.fixture
def other_lab(request, tmp_path):
    with _lab_at_its_level(request, tmp_path / "other") as lab:
        yield lab


@pytest.fixture(scope="module")
def new_shared_lab(request, tmp_path_factory):
    """Makes labs at the module's level, for a fixture to build once for the tests that only read them."""
    with ExitStack() as labs:
        yield lambda: labs.enter_context(_lab_at_its_level(request, tmp_path_factory.mktemp("shared")))


@pytest.fixture(scope="session")
def built_once(tmp_path_factory):
    """Gives the folder of a name. The first test process to ask fills it with `build(folder)`, and the others wait."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base

    def folder_of(name, build):
        folder, built, failed = (shared / f"{name}.{ending}" for ending in ("project", "built", "failed"))
        try:
            folder.mkdir()
        except FileExistsError:
            deadline = time.monotonic() + 900
            while not built.exists():
                assert not failed.exists(), f"Another process failed to build '{name}'."
                assert time.monotonic() < deadline, f"Another process never finished building '{name}'."
                time.sleep(0.2)
            return folder
        try:
            build(folder)
        except BaseException:
            failed.touch()
            raise
        built.touch()
        return folder

    return folder_of


@pytest.fixture(scope="session")
def demo(built_once):
    """The demo, to be read only. CI names the one that its wheel has just built."""
    given = os.environ.get("PYSCORE_DEMO")
    return Lab(Path(given) if given else built_once("demo", pyscore.demo))


def pytest_terminal_summary(terminalreporter, config):
    if config.option.markexpr == "quick":
        terminalreporter.write_line("These are the quick tests. `python3 dev.py test --all` runs the rest too.")
    skipped = terminalreporter.stats.get("skipped", [])
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in skipped)
    for reason, count in sorted(reasons.items()):
        terminalreporter.write_line(f"Left out: {count} tests that need {reason}. .ci/run installs it.")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Run the tests that share a costly fixture in one process. Groups start first, so no core ends long alone."""
    for item in items:
        # A test that runs on several engines asks `request` for the one that it is given by name.
        engine = item.callspec.params.get("name") if hasattr(item, "callspec") else None
        if "demo" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("demo"))
        elif "spark" in item.fixturenames or engine == "spark":
            item.add_marker(pytest.mark.xdist_group("engines"))
        elif "trino" in item.fixturenames or engine == "trino":
            item.add_marker(pytest.mark.xdist_group("trino"))
