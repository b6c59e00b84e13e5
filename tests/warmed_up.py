"""Runs a small project once, so that the processes which are forked afterwards have its imports and parsed SQL."""

import tempfile
from pathlib import Path

from tests.books import ENDS, book, provide
from tests.support import Lab

with tempfile.TemporaryDirectory() as folder:
    lab = Lab(Path(folder))
    logit = {"kind": "glm", "source": "d", "target": "y", "features": ["balance"], "history": True}
    # Reading would leave a database open, whose threads no fork inherits.
    lab.frame = lambda _sql: None
    provide(lab, book(y=[0, 1] * 20), {"logit": logit}, tables={"publish": {"parquet": "copy", "views": ["scores"]}})
    lab.project.close(ENDS[0])
