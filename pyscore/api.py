"""The Python API: the commands' verbs, returning DataFrames.

Each verb imports its stages when it is called, so that `import pyscore` and `--help` stay quick.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import asdict, replace
from datetime import date
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyscore.errors import GateError, find_name
from pyscore.frames import as_pandas
from pyscore.notebook import ShownText, shown_page
from pyscore.progress import Progress

if TYPE_CHECKING:
    import pandas as pd

    from pyscore.loaded import LoadedModel
    from pyscore.runs.results import RunResult
    from pyscore.settings.project import ProjectSettings

AnyPath = str | PathLike[str]
Frames = Mapping[str, "pd.DataFrame"]


class Project:
    """A folder with a pyscore.toml, which is read afresh by every call. Bad input raises `InputError`.

    `env` names a table under [environments], which is merged over the settings.
    """

    def __init__(self, path: AnyPath = ".", progress: Progress | None = None, env: str | None = None) -> None:
        self.path = Path(path).absolute()
        self.progress = progress or Progress()
        self.env = env

    def __repr__(self) -> str:
        environment = "" if self.env is None else f", env={self.env!r}"
        return f"Project({str(self.path)!r}{environment})"

    @property
    def settings(self) -> ProjectSettings:
        """The project's pyscore.toml, read and checked anew, with any environment merged over it."""
        from pyscore.settings.project import open_project

        return open_project(self.path, self.env)

    def _with(self, data: Frames | None) -> ProjectSettings:
        """Return the settings with DataFrames, by source name, in the place of those sources' files."""
        settings = self.settings
        files = [name for name, source in settings.sources.items() if source.path is not None]
        return replace(
            settings, frames={find_name(name, files, "file source"): frame for name, frame in (data or {}).items()}
        )

    def plan(
        self,
        refit: Collection[str] = (),
        run_date: date | None = None,
        data: Frames | None = None,
        take_over: bool = False,
        trial: bool = False,
    ) -> pd.DataFrame:
        """List what `build` would do with these arguments, with the reasons. Nothing is stored.

        With `trial`, the work is also done and undone. A model's row then has the decisions that would change, its
        mean PD and provision before and after, and the gates that would be breached.
        """
        import pandas as pd

        from pyscore.commands.build import plan

        preview = plan(self._with(data), self.progress, _names(refit), run_date, take_over, trial)
        return pd.DataFrame(preview.rows(with_effects=trial))

    def build(
        self,
        refit: Collection[str] = (),
        run_date: date | None = None,
        data: Frames | None = None,
        take_over: bool = False,
    ) -> pd.DataFrame:
        """Load the sources, fit what is new, changed or in `refit`, publish and report. One row per model."""
        from pyscore.commands.build import build

        return _summary(build(self._with(data), self.progress, _names(refit), run_date, take_over))

    def refresh(
        self, run_date: date | None = None, data: Frames | None = None, take_over: bool = False
    ) -> pd.DataFrame:
        """Load the sources, publish and report, fitting nothing. A breached gate raises `GateError`, as in `build`."""
        from pyscore.commands.build import refresh

        return _summary(refresh(self._with(data), self.progress, run_date, take_over))

    def close(
        self,
        on: date,
        replace: bool = False,
        models: Collection[str] = (),
        data: Frames | None = None,
        restate: bool = False,
        note: str | None = None,
        same_version: bool = False,
    ) -> pd.DataFrame:
        """Do as `refresh` does, and store the provisions, or those in `models`, as the closing of that date.

        With `restate`, the later closings that rest on a replaced one are recomputed. `note` is kept in the record.
        With `same_version`, a date that is replaced keeps the version that it was booked with.
        """
        from pyscore.commands.books import close

        flags = {"replace": replace, "same_version": same_version, "restate": restate}
        return _summary(close(self._with(data), _day(on), _names(models), self.progress, note=note, **flags))

    def void(self, on: date, why: str, models: Collection[str] = (), restate: bool = False) -> pd.DataFrame:
        """Withdraw the closings of a date from the books. Their rows and the reason are kept."""
        from pyscore.commands.books import void

        return _summary(void(self.settings, _day(on), why, _names(models), self.progress, restate=restate))

    def restate(self, models: Collection[str] = (), note: str | None = None) -> pd.DataFrame:
        """Recompute, from what they stored, the closings whose probation rests on a superseded one."""
        from pyscore.commands.books import restate

        return _summary(restate(self.settings, _names(models), note, self.progress))

    def verify(self, on: date | None = None, models: Collection[str] = ()) -> pd.DataFrame:
        """Re-perform a date's closings, or all, and list them. A difference raises `GateError`. Nothing is changed."""
        import pandas as pd

        from pyscore.commands.books import verify

        result = verify(self.settings, on and _day(on), _names(models), self.progress)
        if result.differences:
            raise GateError(" ".join(result.differences))
        return pd.DataFrame(map(asdict, result.closings)).drop(columns="difference")

    def backup(self, file: AnyPath) -> Path:
        """Write the whole warehouse to one checked file."""
        from pyscore.commands.backups import backup

        return backup(self.settings, Path(file), self.progress)

    def restore(self, file: AnyPath) -> Path:
        """Put a backup in the warehouse's place, and keep what stood there. `refresh` then renews the reports."""
        from pyscore.commands.backups import restore

        return restore(self.settings, Path(file), self.progress)

    def fit(self, model: str) -> pd.DataFrame:
        """Load the sources and fit a new version, which stays a challenger until it is promoted."""
        from pyscore.commands.versions import fit

        return _summary(fit(self.settings, model, self.progress))

    def promote(self, model: str, version: int) -> pd.DataFrame:
        """Put a version into use: the challenger, or an earlier one."""
        from pyscore.commands.versions import promote

        return _summary(promote(self.settings, model, version, self.progress))

    def versions(self, model: str | None = None) -> pd.DataFrame:
        """List the stored versions of one model or of all, with which is in use and which is the challenger."""
        from pyscore.commands.versions import versions

        return as_pandas(versions(self.settings, model))

    def export(self, model: str, version: int | None = None, out: AnyPath | None = None) -> str:
        """Return a version as JSON, by default the one in use. With `out`, also write it to that file."""
        from pyscore.commands.versions import export

        return export(self.settings, model, version, None if out is None else Path(out))

    def import_model(self, file: AnyPath | Collection[AnyPath], name: str | None = None) -> pd.DataFrame:
        """Store an exported model, or several, as a new version of the model of its own name, or of `name`."""
        from pyscore.commands.versions import import_models

        files = [file] if isinstance(file, str | PathLike) else file
        return _summary(import_models(self.settings, list(map(Path, files)), name, self.progress))

    def score(
        self,
        model: str,
        file: AnyPath | pd.DataFrame,
        out: AnyPath | None = None,
        sheet: str | None = None,
        **reading: Any,
    ) -> pd.DataFrame:
        """Score a file, a table or a DataFrame through the model's SQL; with `out`, also write CSV, Parquet or Excel.

        The result is a pandas DataFrame, with the index of the one that was given. Polars and Arrow are taken too.
        `reading` takes source settings like `decimal`, for this file alone.
        """
        from pyscore.commands.score import score_file

        origin = Path(file) if isinstance(file, str | PathLike) else file
        return as_pandas(
            score_file(
                self.settings,
                model,
                origin,
                None if out is None else Path(out),
                self.progress,
                {"sheet": sheet, **reading},
            ),
            like=file,
        )

    def workbook(self, model: str, out: AnyPath) -> Path:
        """Write the model's tables to an Excel file."""
        from pyscore.commands.workbook import workbook

        return workbook(self.settings, model, Path(out))

    def validate(
        self, model: str, out: AnyPath, start: date | int | str | None = None, end: date | int | str | None = None
    ) -> Path:
        """Write a page of a validator's tests on the rows from `start` to `end`, and return its path.

        Each is a date, a text such as "2025-06" or "2025-Q2", or a period's number. A notebook shows the page.
        """
        from pyscore.commands.validate import validate

        validate(self.settings, model, Path(out), *(None if day is None else str(day)[:10] for day in (start, end)))
        return shown_page(Path(out))

    def bins(self, model: str) -> str:
        """Return the fitted bins, as the TOML that gives the same model. A notebook shows their tables and charts."""
        from pyscore.commands.bins import bins_as_html, bins_as_toml

        bins = ShownText(bins_as_toml(settings := self.settings, model))
        bins.draw = lambda: bins_as_html(settings, model)
        return bins

    def sql(self, model: str, dialect: str | None = None, target: str | None = None, view: str | None = None) -> str:
        """Return the script that creates the model's views, or a `view` as one query. It is for DuckDB by default."""
        from pyscore.commands.sql import script

        return script(self.settings, model, dialect, target, view)

    def deploy(self, target: str, take_over: bool = False) -> pd.DataFrame:
        """Create the views on a target, once they score there as they do here. One row per model."""
        import pandas as pd

        from pyscore.commands.deploy import deploy

        return pd.DataFrame(map(asdict, deploy(self.settings, target, self.progress, take_over)))

    def dbt(
        self,
        folder: AnyPath = "dbt",
        models: Collection[str] = (),
        dialect: str | None = None,
        target: str | None = None,
    ) -> Path:
        """Write the models in use, or those named, as a dbt project. It is for dbt-duckdb by default."""
        from pyscore.commands.dbt_export.export import export_dbt

        return export_dbt(self.settings, Path(folder), _names(models), dialect, target)

    def dashboard(self, out: AnyPath = "dashboards.zip") -> Path:
        """Write dashboards on the published copy, as a file that Superset imports."""
        from pyscore.commands.dashboard import dashboard

        return dashboard(self.settings, Path(out), self.progress)

    def query(self, sql: str) -> pd.DataFrame:
        """Run one read-only statement on the warehouse."""
        from pyscore.commands.query import query

        return as_pandas(query(self.settings, sql))

    def report(self, model: str | None = None) -> Path:
        """Rewrite the reports, and return the path of the first page or of a model's. A notebook shows that page."""
        from pyscore.commands.report import report

        return shown_page(report(self.settings, self.progress, model))


def init(
    file: AnyPath | pd.DataFrame,
    target: str | None = None,
    *,
    table: str | None = None,
    kind: str | None = None,
    roles: Mapping[str, str | float] | None = None,
    bad: str | Collection[str] | None = None,
    good: str | Collection[str] | None = None,
    key: str | None = None,
    project: AnyPath = ".",
    force: bool = False,
    progress: Progress | None = None,
    **reading: Any,
) -> Project:
    """Write a pyscore.toml for a file, in the folder `project`. With no `target`, the file is a ledger.

    `file` may be a DuckDB file, a SQLite file or a PostgreSQL URL, with its `table`. It may also be a DataFrame, which
    is saved in the project under the name `table`, by default "data".
    `roles` names columns, as {"period": "month"} does, and may give a provision's terms as numbers.
    `reading` takes source settings like `sheet`.
    """
    from pyscore.commands.file_study import Wanted
    from pyscore.commands.init import init as write_settings
    from pyscore.fit.proposal.outcome import Classes

    classes = Classes(
        *([values] if isinstance(values, str | int | float) else list(values or []) for values in (bad, good))
    )
    wanted = Wanted(kind, target, classes, key, {role: str(origin) for role, origin in (roles or {}).items()})
    write_settings(Path(project), file, table, wanted, force, progress or Progress(), dict(reading))
    return Project(project, progress)


def load(file: AnyPath) -> LoadedModel:
    """Open a model or a policy that `export` wrote, to score rows with no warehouse."""
    from pyscore.loaded import LoadedModel

    return LoadedModel.read(Path(file))


def demo(folder: AnyPath = "pyscore-demo", *, progress: Progress | None = None) -> Project:
    """Write and build the example project, on a synthetic lender."""
    from pyscore.commands.demo import demo as build_demo

    build_demo(Path(folder), progress or Progress())
    return Project(folder, progress)


def _names(names: Collection[str]) -> Collection[str]:
    """Take a single name for a list of one."""
    return [names] if isinstance(names, str) else names


def _day(on: date) -> date:
    """Take a date, a timestamp or a text for the day that it names."""
    return date.fromisoformat(str(on)[:10])


def _summary(result: RunResult) -> pd.DataFrame:
    import pandas as pd

    if result.message is not None:
        raise GateError(result.message)
    return pd.DataFrame([asdict(model) for model in result.models])
