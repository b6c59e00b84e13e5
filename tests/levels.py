"""The three levels at which a test can build a project. CONTRIBUTING.md says how to choose one.

The two lower levels run pyscore's own commands with the later stages left out, so settings, sources and bad input are
treated as in a full build. Every use of pyscore's internals that this takes is in this module.
"""

import re
from contextlib import contextmanager
from functools import cached_property, partial

import duckdb
import pytest

import pyscore
from pyscore.compile.mart import Mart
from pyscore.compile.places import OWNERSHIP_MARK
from pyscore.compile.views import Compiled
from pyscore.reports.blocks import Section
from pyscore.reports.files import ReportFolder
from pyscore.reports.model_page import ModelPage
from pyscore.reports.monitoring import Health
from pyscore.runs import full_run, pipeline
from pyscore.warehouse import database
from pyscore.warehouse.catalog import Catalog, Description
from tests.support import Lab

_LISTS_THE_VIEWS = re.compile(r"duckdb_(views|columns)|information_schema")


def _plain(sql):
    """Return SQL or a dotted name as it is compared: in lower case, with no quotes."""
    return sql.replace('"', "").lower()


class _LazyCatalog(Catalog):
    """A run's catalog that puts the models' views into `waiting`, in place of creating them."""

    def __init__(self, connection, earlier_digests, waiting):
        super().__init__(connection, earlier_digests)
        self._waiting = waiting
        self._wanted = set()

    def create(self, kind, address, definition, comment, columns=None):
        super().create(kind, address, definition, comment)

    def descriptions(self, where=None):
        return super().descriptions(where) if where else lambda _address: Description("")

    def publish_views(self, views):
        for address, view in views.items():
            name = _plain(".".join(address))
            self._waiting.pop(name, None)
            self.clear(address)
            self._waiting[name] = address, view
            self._wanted.add(name)
        return True

    def keep_schema(self, schema):
        kept = {name for name in self._waiting if name.startswith(_plain(f"{schema}."))}
        self._wanted |= kept
        return super().keep_schema(schema) or bool(kept)

    def drop_leftovers(self):
        for name in self._waiting.keys() - self._wanted:
            del self._waiting[name]
        super().drop_leftovers()


class _ViewsOnDemand:
    """A connection that creates a waiting view when a statement first names it."""

    def __init__(self, connection, waiting, path):
        self._connection = connection
        self._waiting = waiting
        self._path = path

    def __getattr__(self, name):
        return getattr(self._connection, name)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._connection.close()

    def execute(self, sql, parameters=None):
        self._create_views_in(sql)
        return self._connection.execute(sql, parameters)

    def sql(self, sql):
        self._create_views_in(sql)
        return self._connection.sql(sql)

    def commit(self):
        self._connection.commit()
        _mark_as_written(self._path)

    def _create_views_in(self, sql):
        text = _plain(sql)
        for name in [name for name in self._waiting if name in text]:
            if name in self._waiting and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text):
                address, view = self._waiting.pop(name)
                target = database.quoted(*address)
                # The statement that asked for the view is about to bind it, along with all that it reads.
                self.execute(f"CREATE OR REPLACE VIEW {target} WITH (DEFER_BINDING) AS\n{view.query.reading()}")
                self._connection.execute(
                    f"COMMENT ON VIEW {target} IS {database.literal(view.comment + OWNERSHIP_MARK)}"
                )

    def create_all_views(self):
        for name in list(self._waiting):
            self._create_views_in(name)


class _Project:
    """Stands for a `pyscore.Project`, and runs each of its commands at the level of a lab."""

    def __init__(self, lab):
        self._lab = lab
        self._project = pyscore.Project(lab.folder, lab.notes)

    def __getattr__(self, name):
        found = getattr(self._project, name)
        return partial(self._lab.run_command, found) if callable(found) else found


class ViewsLab(Lab):
    """Loads, fits, compiles and checks parity, in a warehouse in memory. A view is created when it is first read.

    It has no reports, gates, copies or comments on columns, no headlines in a run's summary, and no mart unless asked.
    """

    def __init__(self, folder, mart=False):
        super().__init__(folder)
        self._has_mart = mart
        self.project = _Project(self)
        # For each view that nothing has read yet, by its dotted name: its address and definition.
        self._waiting = {}

    @cached_property
    def _database(self):
        return duckdb.connect(config={"autoinstall_known_extensions": False})

    def close(self):
        if "_database" in vars(self):
            self._database.close()

    @contextmanager
    def reading(self):
        with _ViewsOnDemand(self._database.cursor(), self._waiting, self.warehouse) as connection:
            yield connection

    @contextmanager
    def _connection_for(self, sql):
        with self.reading() as connection:
            if _LISTS_THE_VIEWS.search(sql):
                connection.create_all_views()
            yield connection

    def execute(self, sql):
        with self._connection_for(sql) as connection:
            connection.execute(sql)
        _mark_as_written(self.warehouse)

    def run_command(self, command, /, *arguments, **options):
        """Call a method of `pyscore.Project` at this level."""
        assert command.__name__ not in ("report", "workbook"), "Reports need a full build."
        assert not options.get("trial"), "A trial needs a full build."
        waiting_before = dict(self._waiting)
        with pytest.MonkeyPatch.context() as patch:
            self._leave_out_stages(patch)
            try:
                return command(*arguments, **options)
            except BaseException:
                self._waiting.clear()  # the transaction was undone
                self._waiting.update(waiting_before)
                raise

    def _leave_out_stages(self, patch):
        patch.setattr(database, "_create", lambda path, _settings: _mark_as_written(path))
        patch.setattr(database, "connect", partial(self._connect, database.connect))
        patch.setattr(full_run, "Catalog", partial(_LazyCatalog, waiting=self._waiting))
        patch.setattr(full_run, "page_of", _page_without_content)
        patch.setattr(full_run, "write_reports", _write_no_reports)
        patch.setattr(ReportFolder, "add", lambda *_: None)  # a run that skips all else still writes the first page
        if not self._has_mart:
            patch.setattr(pipeline, "mart_of", lambda *_: Mart())

    def _connect(self, connect, path, settings, read_only=False, **options):
        if path is None:
            return connect(path, settings, read_only, **options)
        assert settings.model_fields_set <= {"threads"}, "Other settings of the warehouse need a full build."
        connection = _ViewsOnDemand(self._database.cursor(), self._waiting, path)
        connection.execute(f"SET python_enable_replacements = false; SET threads = {settings.threads or 1}")
        return connection


class FitLab(ViewsLab):
    """Loads and fits, and compiles nothing. A test can read the sources, the model and what its fit said."""

    def findings(self, severity):
        raise AssertionError("The findings on today's rows need the views. Use a higher level.")

    def _leave_out_stages(self, patch):
        super()._leave_out_stages(patch)
        patch.setattr(pipeline.Pipeline, "_publish", _output_without_views)


class ReadOnlyLab(Lab):
    """A full build that many tests read. Its warehouse stays open, since opening many views takes most of a second."""

    def __init__(self, folder):
        super().__init__(folder)
        # DuckDB shares an open file among the connections that have the same options, and so with pyscore's commands.
        self._database = database.connect(self.warehouse, self.project.settings.warehouse, read_only=True)

    def close(self):
        self._database.close()

    def reading(self):
        return self._database.cursor()

    def _connection_for(self, sql):
        return self.reading()


def _mark_as_written(path):
    """Change the file that stands for the warehouse. Commands look at it to see whether they can skip any work."""
    with path.open("ab") as file:
        file.write(b".")
    return True


def _page_without_content(_store, project, active, _reader):
    # The reports judge the gates, so without them a breach would pass unseen.
    assert not any(operations.gates.limits() for operations in project.operations.values()), "Gates need a full build."
    assert project.publish is None, "Copies need a full build."
    stored = active.stored
    content = Section(None, [], []), Health("", "", ""), [], [], ""
    return ModelPage(stored.name, stored.kind, stored.version, None, *content)


def _write_no_reports(_store, _project, pages, folder, *_, **__):
    folder.written_at = {page.file: "" for page in pages}
    return pages


def _output_without_views(run, _step, active, _challenger):
    return run._output(active, None, Compiled(active.stored.place, []), None)


LEVELS = {"fit": FitLab, "views": ViewsLab, "full": Lab}
