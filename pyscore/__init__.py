"""Credit-risk models fitted in Python and published as plain SQL views."""

from pyscore.api import Project, demo, init, load
from pyscore.errors import GateError, InputError, ParityError, PyscoreError
from pyscore.findings import Finding
from pyscore.progress import Progress
from pyscore.version import __version__

__all__ = [
    "Finding",
    "GateError",
    "InputError",
    "ParityError",
    "Progress",
    "Project",
    "PyscoreError",
    "__version__",
    "demo",
    "init",
    "load",
]
