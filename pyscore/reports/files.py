"""Puts a run's pages in place together, once the run has succeeded."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyscore.errors import InputError

# Stands in every page. A file without it is the user's own, and is left alone.
PAGE_MARK = '<meta name="generator" content="pyscore">'


class ReportFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.index = path / "index.html"
        self.pages: dict[Path, str] = {}

    def add(self, name: str, html: str) -> None:
        page = self.path / name
        if blocker := next((each for each in page.parents if each.is_file()), None):
            raise InputError(f"{blocker} is a file, where the reports need a folder. Move it.")
        if page.exists() and not _is_ours(page):
            raise InputError(f"{page} was not written by pyscore, so it will not be replaced. Move it.")
        self.pages[page] = html


def _is_ours(page: Path) -> bool:
    return page.is_file() and PAGE_MARK.encode() in page.read_bytes()[:1000]


def _partial(page: Path) -> Path:
    return page.with_name(f".{page.name}.partial")


def write_aside(folder: ReportFolder) -> None:
    """Write the pages under other names. A full disk shows here, while the run can still be undone."""
    for page, html in folder.pages.items():
        page.parent.mkdir(parents=True, exist_ok=True)
        _partial(page).write_text(html, encoding="utf-8")


@contextmanager
def staged(path: Path) -> Iterator[ReportFolder]:
    folder = ReportFolder(path)
    try:
        yield folder
        for page in folder.pages:
            _partial(page).replace(page)
        for page in path.glob("models/*.html"):
            if page not in folder.pages and _is_ours(page):
                page.unlink()
    finally:
        for page in folder.pages:
            _partial(page).unlink(missing_ok=True)
