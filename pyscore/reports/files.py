"""Puts a run's pages in place together, once the run has succeeded."""

import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from pyscore.errors import InputError
from pyscore.warehouse.run_log import now

# Ends every page, whatever its template. A file without it is the user's own, and is left alone.
PAGE_MARK = "\n<!-- Written by pyscore, and replaced at its next run. -->\n"


def safe_name(name: str) -> str:
    """Return a name that is safe for a file: any character that might be refused is spelt as its code."""
    return re.sub(r"[^\w-]", lambda found: f"~{ord(found[0]):x}~", name)


class ReportFolder:
    """The folder of reports, whose pages are written as drafts and then put in place together.

    So a full disk shows while the run can still be undone.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.index = path / "index.html"
        self.monitoring = path / "monitoring.html"
        self._drafts: dict[Path, Path] = {}
        # The first page as it reads after a run that changes no figure.
        self.quiet_index = ""
        self.keeps_other_pages = False
        # By path within the folder, the time that each page shows which `update` may leave as it is.
        self.written_at: dict[str, str] = {}
        self._unchanged: set[Path] = set()

    def update(self, file: str, render: Callable[..., str]) -> None:
        """Write a page's draft, unless all that would change in the page is the time at which it was written."""
        page = self.path / file
        if file in self.written_at and page.is_file():
            as_before = render(written_at=datetime.fromisoformat(self.written_at[file]))
            if as_before == page.read_text(encoding="utf-8", errors="replace"):
                self._unchanged.add(page)
                return
        written_at = now()
        self.written_at[file] = written_at.isoformat()
        self.add(page, render(written_at=written_at))

    def add(self, page: Path, html: str) -> None:
        """Write a page's draft. Raise an error if a file of the user's is in the page's way."""
        if blocker := next((parent for parent in page.parents if parent.is_file()), None):
            raise InputError(f"{blocker} is a file, where the reports need a folder. Move it.")
        if page.exists() and not is_ours(page):
            raise InputError(f"{page} was not written by pyscore, so it will not be replaced. Move it.")
        page.parent.mkdir(parents=True, exist_ok=True)
        self._drafts[page] = page.with_name(f".{page.name}.partial")
        self._drafts[page].write_text(html, encoding="utf-8")

    def keep_only(self, page: Path) -> None:
        """Delete the drafts of all pages but this one."""
        for other in self._drafts.keys() - {page}:
            self._drafts.pop(other).unlink()

    def swap_in(self) -> None:
        """Put the drafts in place. A full report also deletes the pages of models and sources now gone."""
        if self.index in self._drafts and not self.keeps_other_pages:
            for page in [*self.path.glob("models/*.html"), *self.path.glob("sources/*.html")]:
                if page not in self._drafts and page not in self._unchanged and is_ours(page):
                    page.unlink()
        for page, draft in self._drafts.items():
            draft.replace(page)

    def discard(self) -> None:
        """Delete any drafts that are left."""
        for draft in self._drafts.values():
            draft.unlink(missing_ok=True)


def is_ours(page: Path) -> bool:
    """Return whether a file is a page that pyscore wrote."""
    return page.is_file() and PAGE_MARK.strip().encode() in page.read_bytes()[-200:]
