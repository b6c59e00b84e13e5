"""Writes the .gitignore of a new project."""

import re
from pathlib import Path

from pyscore.progress import Progress

_TEXT = """\
# Borrowers' data, and what pyscore makes from them, stay out of version control.
{own_file}data/
*.csv
*.csv.gz
*.parquet
*.xls
*.xlsx

*.duckdb
*.duckdb.wal
.*.last-run
reports/
reports-*/
"""


def keep_out_of_git(folder: Path, data_path: str | None, progress: Progress) -> None:
    """Write a .gitignore for the data, the warehouse and the reports, unless the folder has one."""
    path = folder / ".gitignore"
    if path.exists() or path.is_symlink():
        return
    own_file = ""
    if data_path is not None and not Path(data_path).is_absolute():
        # A pattern of files means the same to git, but the brackets in the name of a real file must be escaped.
        pattern = re.sub(r"[\[\]*?\\]", r"\\\g<0>", data_path) if (folder / data_path).exists() else data_path
        own_file = f"/{pattern}\n"
    path.write_text(_TEXT.format(own_file=own_file), encoding="utf-8")
    progress.note(f"{path} now keeps the data, the warehouse and the reports out of git.")
