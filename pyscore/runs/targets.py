"""The part of a run that happens on other engines: their sources, and the views of the models on them."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial

import pyarrow as pa

from pyscore.compile.ledger_summaries import summary_comments
from pyscore.compile.views import Compiled
from pyscore.engines.agreement import check_agreement, derive_there, first_rows
from pyscore.engines.copied_rows import copied_rows
from pyscore.engines.extract import Extract
from pyscore.engines.owners import Owner
from pyscore.engines.release import Release
from pyscore.engines.summary_copies import copy_summaries
from pyscore.engines.users_sql import own_views_read
from pyscore.errors import InputError, find_name
from pyscore.findings import Finding
from pyscore.progress import Progress
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.stored_models import shape_of
from pyscore.settings.project import ProjectSettings
from pyscore.sources.ledgers import Ledger
from pyscore.sources.load import Source, made_from_ledgers, summary_address
from pyscore.sources.time_zones import unsettled_zones
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.checks import check_key
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import Connection, quoted
from pyscore.warehouse.parity import check_parity
from pyscore.warehouse.store import StoredModel

_EMPTY = {"number": pa.float64(), "text": pa.string(), "date": pa.date32(), "boolean": pa.bool_(), "other": pa.binary()}
_FIRST_ROWS = "pyscore_first_rows"


class Targets(ExitStack):
    """The engines that a run works on. Each is connected to when first needed, and shows nothing before `go_live`."""

    def __init__(self, project: ProjectSettings, owner: Owner, progress: Progress) -> None:
        super().__init__()
        self._project = project
        self._owner = owner
        self._progress = progress
        self._releases: dict[str, Release] = {}
        self._copied: set[str] = set()

    def release_for(self, source: str) -> Release:
        """Return the pending release on the engine that holds a source."""
        target = self._project.origin_of(source).target or ""
        if target not in self._releases:
            self._releases[target] = self.enter_context(closing(Release(self._project, target, self._owner)))
        return self._releases[target]

    @contextmanager
    def rows_of(self, connection: Connection, source: str) -> Iterator[str | None]:
        """Give DuckDB's query for the rows of a source with `copy`, or None for any other source.

        The copies from one PostgreSQL server are all of one moment. It is let go after the last, so that the fits hold
        no lock on the user's tables.
        """
        sources = self._project.sources
        if (target := sources[source].target) is None:
            yield None
            return
        self._require_deployed(source)
        release = self.release_for(source)
        with copied_rows(connection, release.engine, release.query_of(source)) as query:
            self._copied.add(source)
            if self._copied.issuperset(name for name, settings in sources.items() if settings.target == target):
                self._releases.pop(target).close()
            yield query

    def bring_training_rows(self, catalog: Catalog, stored: StoredModel, source: Source) -> None:
        """Copy the train and test keys of a version that was fitted before its source got `copy`."""
        address = stored.place.fit_rows
        target = self._project.origin_of(source.name).target
        if target is None or not stored.was_fitted_on_an_engine or catalog.owns(address) or stored.reference is None:
            return
        release = self.release_for(source.name)
        if (query := release.query_of_training_rows(stored)) is not None:
            with copied_rows(catalog.connection, release.engine, query) as rows:
                comments = dict.fromkeys(column_types(catalog.connection, f"({rows})"), "As on the target.")
                catalog.create("TABLE", address, f"AS {rows}", f"The fit's rows, from the target '{target}'.", comments)

    def load(
        self, catalog: Catalog, name: str, loaded: dict[str, Source], spellings: list[str], derive: dict[str, str]
    ) -> Source:
        """Check a source on its engine, define it there if it is made from a ledger, and record its columns here."""
        settings = self._project.sources[name]
        release = self.release_for(name)
        key = settings.key or []
        findings = list[Finding]()
        set_aside = list[str]()
        if settings.ledger is None:
            self._require_deployed(name)
        else:
            read_from = [loaded[find_name(origin, list(loaded), "source")] for origin in settings.made_from()]
            ledgers = [
                Ledger(origin.name, origin.relation, origin.key, quoted(*shape_of(self._project, origin.name)))
                for origin in read_from
            ]
            made = made_from_ledgers(catalog.connection, settings, ledgers)
            findings, summaries = made.examine()
            for summary, query in summaries.items():
                address = summary_address(self._project, name, summary)
                catalog.create_from(release.fetch(query), address, *summary_comments(summary, query))
            release.define_source(name, made.query)
            key = key or made.key
            set_aside = made.set_aside
        derive_there(catalog.connection, release, name, derive)
        relation = release.source(name, spellings)
        key, n_rows = check_key(relation, key)
        catalog.create_from(
            pa.schema({column: _EMPTY[kind] for column, kind in relation.types.items()}).empty_table(),
            shape_of(self._project, name),
            f"The columns of the source {name}, whose rows stay on the target '{release.target}'.",
            dict.fromkeys(relation.types, "Empty."),
        )
        read = [column for column in relation.types if self._project.names_column(name, column)]
        return Source(name, key, n_rows, False, relation, {}, findings + unsettled_zones(relation, read), set_aside)

    def _require_deployed(self, source: str) -> None:
        """Refuse a source that reads a model of the warehouse's, if `deploy` has not yet brought that to the engine."""
        project = self._project
        release = self.release_for(source)
        local = [name for name, model in project.models.items() if not project.engine_of(model.source)]
        for schema, view in own_views_read(project, source):
            if schema in local and not release.is_live((schema, view)):
                raise InputError(
                    f"it reads {schema}.{view}, which is not on the target '{release.target}' yet. Build without this "
                    f"source and run `pyscore deploy {release.target}`, or give the source of '{schema}' that `target`."
                )

    def publish(
        self,
        catalog: Catalog,
        active: ActiveModel,
        compiled: Compiled,
        source: Source,
        origin: Extract | StoredModel | None,
    ) -> Compiled:
        """Stage a model's views on its engine and check them, and return what the warehouse has of them.

        A new version has an `origin`: the rows that it was fitted on, or the version that it adjusts.
        """
        release = self.release_for(source.name)
        connection = catalog.connection
        rows = (
            origin.training_rows(compiled.row_rules.fitted_on)
            if isinstance(origin, Extract)
            else origin or active.stored
        )
        if isinstance(rows, StoredModel) and "rows" in compiled.stored and not release.has_training_rows(rows):
            self._progress.note(
                f"{active.stored.name}: the target '{release.target}' does not have the train and test keys of "
                f"version {rows.version}, so all rows count as `new` there, as they do for an import."
            )
        release.add(compiled, active.stored, {"rows": rows})
        here = copy_summaries(
            catalog, release, compiled, self._project.origin_of(source.name).sample_rows, self._progress
        )
        compile_for_key = partial(active.compile, place=compiled.place)
        if compiled.engine_check.from_counts is None:
            connection.register(_FIRST_ROWS, first_rows(source.relation, active.model, compiled))
        check_parity(
            connection,
            active.model,
            replace(compiled, views=compiled.views | here.views),
            compile_for_key,
            _FIRST_ROWS,
            in_the_warehouse=False,
        )
        check_agreement(connection, release, source.relation, active.model, compiled, compile_for_key)
        return here

    def go_live(self) -> None:
        """Make each engine's pending release visible to its readers."""
        for release in self._releases.values():
            if release.graph.views:
                release.go_live()
