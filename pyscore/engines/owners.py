"""Tells the views that this warehouse deployed on a target from those of another, by a signature in their comments."""

import hashlib
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

from pyscore.errors import InputError

_SIGNATURE = re.compile(r" Deployed by the warehouse (\w{8})-(\w{8})-(\w{8})\.")


@dataclass(frozen=True)
class Owner:
    """A warehouse, by hashes of the moment at which it was created, of its path and of its file's inode.

    A copy shares only the first. A warehouse that was moved keeps its inode, and one that was restored its path.
    """

    creation: str
    path: str
    inode: str
    # Whether the user has consented to replace another warehouse's views.
    takes_over: bool

    @classmethod
    def of(cls, warehouse: Path, created_at: datetime, takes_over: bool) -> Self:
        """Identify the warehouse in this file."""
        # A run in memory has no file.
        parts = (created_at, warehouse.resolve(), warehouse.stat().st_ino if warehouse.exists() else None)
        creation, path, inode = (hashlib.sha256(str(part).encode()).hexdigest()[:8] for part in parts)
        return cls(creation, path, inode, takes_over)

    def signed(self, comment: str) -> str:
        """Return a view's comment with this warehouse's signature."""
        return f"{comment} Deployed by the warehouse {self.creation}-{self.path}-{self.inode}."

    def require_own(self, view: str, comment: str, target: str) -> None:
        """Refuse a view that another warehouse signed. One from an earlier release or a script has no signature."""
        if self.takes_over or not (signature := _SIGNATURE.search(comment)):
            return
        creation, path, inode = signature.groups()
        if creation != self.creation or (path != self.path and inode != self.inode):
            other = "another warehouse" if creation != self.creation else "another copy of this warehouse"
            raise InputError(
                f"{view} was deployed by {other}, so it will not be replaced. Set `schema_prefix` under "
                f"[targets.{target}] to work beside it. To replace it, pass --take-over to "
                "`build`, `refresh` or `deploy`."
            )
