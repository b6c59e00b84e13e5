import pytest

from pyscore.commands import run


@pytest.fixture(autouse=True)
def _no_reports(request, monkeypatch):
    """They are a quarter of a small build's time, and have tests of their own."""
    if "demo" not in request.fixturenames:
        monkeypatch.setattr(run, "render_reports", lambda *_: [])
