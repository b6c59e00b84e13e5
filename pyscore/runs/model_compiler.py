"""Compiles one model in a run, unless the last run did so from the same inputs."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

from pyscore.compile.kept_views import as_plain, from_plain
from pyscore.compile.places import Place
from pyscore.compile.row_rules import RowRules
from pyscore.compile.views import Compiled
from pyscore.findings import code_and_feature
from pyscore.plans.fingerprints import digest_of
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.stored_models import Published, compile_published, findings_on, with_warehouse_views
from pyscore.settings.project import ProjectSettings
from pyscore.sources.load import Source
from pyscore.warehouse.store import Store


class ModelCompiler:
    """Gives the views of a model and its challenger, each with its sampling and as of today.

    `earlier` is the last run's `as_json`. Another engine needs the syntax trees, so nothing is kept for a model there.
    """

    def __init__(
        self,
        project: ProjectSettings,
        store: Store,
        active: ActiveModel,
        challenger: ActiveModel | None,
        source: Source | None,
        earlier: str | None,
    ) -> None:
        self._project = project
        self._store = store
        self._active = active
        self._challenger = challenger
        self._is_local = not any(project.engine_of(model.model.source) for model in (active, challenger) if model)
        inputs = digest_of(repr((active, challenger, project.sources, source and source.relation.types)))
        parts = json.loads(earlier or "{}")
        self._parts: dict[str, Any] = parts if parts.get("inputs") == inputs else {"inputs": inputs}

    @cached_property
    def own(self) -> Compiled:
        """At least the views of the model's kind, with its rules for rows and its findings."""
        return self._kept("model") or self._active.compile()

    def rivals_rules(self) -> RowRules:
        """Return what the challenger asks of its source's rows."""
        assert self._challenger is not None
        return (self._kept("challenger") or self._challenger.compile()).row_rules

    def published(self) -> Published:
        """Return the views that any engine gets. Check the rows first, since a gate may count their warnings."""
        active = self._active
        challenger = self._challenger
        has_the_gate = active.operations.gates.max_warnings is not None
        findings = findings_on(self._store, self._project, active.stored.name) if has_the_gate else []
        warnings = [code_and_feature(finding) for finding in findings if finding.is_warning]
        if self.own.is_kept and self._parts["warnings"] == warnings:
            rival = self._kept("challenger")
            return Published(active, self.own, (challenger, rival) if challenger and rival else None)
        own = active.compile() if self.own.is_kept else self.own
        published = compile_published(self._store.catalog.connection, self._project, active, challenger, own)
        self._parts = {"inputs": self._parts["inputs"], "warnings": warnings}
        self._record("model", published.compiled)
        if published.challenger is not None:
            self._record("challenger", published.challenger[1])
        return published

    def warehouse_views(self, published: Compiled) -> Compiled:
        """Return the views that the warehouse has beside the published ones."""

        def compile_them() -> Compiled:
            whole = with_warehouse_views(self._project, self._active, published)
            added = {name: view for name, view in whole.views.items() if name not in published.views}
            return replace(whole, tables={}, views=added)

        return self._once("warehouse", compile_them)

    def for_key(self, version: ActiveModel, place: Place, key: list[str]) -> Compiled:
        """Return a version's views for a sample of rows that is numbered by another key."""
        return self._once(f"sample of {place.schema}", lambda: version.compile(key, place))

    def as_json(self) -> str | None:
        """Return what the next run can use again."""
        return json.dumps(self._parts) if self._is_local else None

    def _kept(self, part: str) -> Compiled | None:
        return from_plain(self._parts[part]) if part in self._parts else None

    def _record(self, part: str, compiled: Compiled) -> Compiled:
        if self._is_local:
            self._parts[part] = as_plain(compiled)
        return compiled

    def _once(self, part: str, compile_it: Callable[[], Compiled]) -> Compiled:
        return self._kept(part) or self._record(part, compile_it())
