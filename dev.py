"""Runs the demo or the tests in .venv, which it makes from requirements.lock. Needs only Python 3.11 or later.

python3 dev.py demo [DIR]      build the example project (default: warehouse/)
python3 dev.py test [ARGS]     run the tests; ARGS go to pytest
python3 dev.py setup           only make the environment
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def set_up() -> None:
    lock, stamp = ROOT / "requirements.lock", ENVIRONMENT / "installed-from"
    wanted = hashlib.sha256(lock.read_bytes() + (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Making the environment in {ENVIRONMENT}; this happens once.", flush=True)
    venv.create(ENVIRONMENT, with_pip=True, clear=True, symlinks=os.name != "nt")
    install = [str(PYTHON), "-m", "pip", "install", "--quiet", "--requirement", str(lock), "--editable", str(ROOT)]
    if subprocess.call(install):
        sys.exit("The packages could not be installed; pip's message is above.")
    stamp.write_text(wanted)


def main(command: str = "", *arguments: str) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file may be started by any Python)
        sys.exit("pyscore needs Python 3.11 or later.")
    if command not in ("demo", "test", "setup"):
        sys.exit(__doc__)
    set_up()
    if command == "demo":
        return subprocess.call([str(PYTHON), "-m", "pyscore", "demo", *(arguments or [str(ROOT / "warehouse")])])
    if command == "test":
        return subprocess.call(
            [str(PYTHON), "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", *arguments], cwd=ROOT
        )
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
