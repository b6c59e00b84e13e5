"""Credit-risk models fitted in Python and published as plain SQL views."""

from pyscore.api import Project, demo, init
from pyscore.errors import GateError, InputError, ParityError, PyscoreError
from pyscore.progress import Progress
from pyscore.version import __version__

__all__ = [
    "GateError",
    "InputError",
    "ParityError",
    "Progress",
    "Project",
    "PyscoreError",
    "__version__",
    "demo",
    "init",
]
