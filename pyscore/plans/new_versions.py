"""The first half of the planner: which version of each model a run puts into use."""

from dataclasses import replace

from pyscore.errors import InputError, listing, loosely
from pyscore.findings import Finding
from pyscore.messages import Message, fragment
from pyscore.plans.differences import Difference, applied, differences, in_words
from pyscore.plans.fingerprints import GIVEN_FILE, State, Subject, Version, Versions, digest_of_rows
from pyscore.plans.graph import graph_of, models_under, sources_under
from pyscore.plans.steps import Request, Step
from pyscore.settings.sources import READING_SETTINGS

# The id of a version that this run is yet to make.
_NEW = "new"


class VersionPlanner:
    """Decides on the models one by one, each after those that it is built from."""

    def __init__(self, request: Request, state: State) -> None:
        self._request = request
        self._state = state
        self._graph = graph_of(state.today)
        # The version of each model that is in use once the steps so far are done.
        self._in_use = {
            name: versions.active for name, versions in state.versions.items() if versions.active is not None
        }
        self._steps: dict[str, Step] = {}

    def step_for(self, subject: Subject) -> Step:
        """Return what happens to the model's versions. `keep` leaves open whether its views are made again."""
        step = self._asked_for(subject) or self._called_for(subject)
        name = subject.name
        active = self._in_use.get(subject.name)
        if step.action == "fit":
            self._in_use[name] = Version(0, _NEW, _NEW, {}, {})
        elif active is not None:
            if step.action == "adjust":
                active = self._in_use[name] = replace(
                    active,
                    version_id=_NEW,
                    fit_id=active.fit_id if step.keeps_pds else _NEW,
                    settings=applied(active.settings, step.changes),
                )
            step = replace(step, findings=self._findings(subject, active, step))
        self._steps[name] = step
        return step

    def _asked_for(self, subject: Subject) -> Step | None:
        """Return the step that the command itself names, if it names this model."""
        request = self._request
        name = subject.name
        if request.promote is not None and request.promote[0] == name:
            number = request.promote[1]
            stored = self._versions(name).by_number
            if number not in stored:
                fix = f"Choose from {listing(stored, 20)}." if stored else "Run `pyscore build`."
                raise InputError(f"the model '{name}' has no version {number}. {fix}")
            self._in_use[name] = stored[number]
            return Step(subject, "promote", [f"version {number} goes into use"])
        if name in self._state.imported:
            role = "as the challenger" if name in self._in_use else "and goes into use"
            self._in_use.setdefault(name, self._state.imported[name])
            return Step(subject, "import", [f"it is imported {role}"])
        if name not in self._in_use and (request.command == "build" or name in request.models):
            was_removed = "it was removed, and none of its earlier versions is in use; `promote` would bring one back"
            return Step(subject, "fit", [was_removed if name in self._state.versions else "it is new"])
        if name not in self._in_use and request.command in ("refresh", "close"):
            earlier = ", or `promote` one of its earlier versions" if name in self._state.versions else ""
            lost = "" if self._state.versions else " If the warehouse was lost, run `pyscore restore FILE` instead."
            raise InputError(
                f"the model '{name}' has not been fitted, and `{request.command}` never fits. "
                f"Run `pyscore build`{earlier}.{lost}"
            )
        if name not in self._in_use:
            return Step(subject, "skip", ["it has no version yet"])
        if name in request.models:
            return Step(subject, "fit" if request.command == "build" else "challenge", ["it was asked for"])
        return None

    def _called_for(self, subject: Subject) -> Step:
        """Return the step that follows from a change to the model's settings, or to a model under it."""
        today = self._state.today[subject]
        active = self._in_use[subject.name]
        edits = self._edits(subject, active)
        outdated = [name for name in self._outdated(subject, active) if not self._is_accepted(subject, name)]
        reasons = [f"it is built from '{name}', of which another version is in use" for name in outdated]
        if self._request.command == "build":
            refitted = [name for name in models_under(self._graph, subject.name) if self._steps[name].action == "fit"]
            reasons = [f"it reads '{name}', which is fitted" for name in refitted] or reasons
            if reasons or not self._can_adjust(subject, active, edits):
                return Step(subject, "fit", [*in_words(edits), *reasons])
            if edits:
                return _adjustment(subject, active, edits)
        # A copy of a promoted model would be wrong from now on, and making it again estimates nothing.
        follows = today.is_assembled and any(self._steps[name].action != "keep" for name in outdated)
        if follows and not self._request.reads_files and not self._changes(subject, active, active.settings):
            return Step(subject, "fit", reasons)
        return Step(subject, "keep")

    def _versions(self, name: str) -> Versions:
        return self._state.versions.get(name, Versions())

    def _edits(self, subject: Subject, active: Version) -> list[Difference]:
        """Return what was changed in pyscore.toml and has not been acted on.

        Settings that a challenger or an import was stored with, or that were rolled back from, are no change.
        """
        latest = self._state.imported.get(subject.name) or self._versions(subject.name).latest
        # A challenger that was promoted has yet to get a cut-off that was changed while it waited.
        is_rolled_back = latest.waiting_challenger != active.number
        known = [active.declared, active.settings, *([latest.declared] if is_rolled_back else [])]
        return min(
            (self._changes(subject, active, settings) for settings in known),
            key=lambda changes: (not all(change.is_adjustable for change in changes), len(changes)),
        )

    def _changes(self, subject: Subject, version: Version, settings: dict[str, object]) -> list[Difference]:
        """Return the differences from these settings to today's that would change the version's fit."""
        today = self._state.today[subject].fit_settings

        def matters(change: Difference) -> bool:
            if change.path == ("period",):
                return change.now is not None and loosely(change.now) in map(loosely, version.features)
            part, *rest = change.path
            is_of_reading = (part == "source" and rest[:1] and rest[0] in READING_SETTINGS) or (
                part == "upstream" and rest[1] in (*READING_SETTINGS, "types")
            )
            return not is_of_reading or self._has_the_files_of_its_fit(subject, version)

        return [change for change in differences(settings, today) if matters(change)]

    def _has_the_files_of_its_fit(self, subject: Subject, version: Version) -> bool:
        """A new way to read the very files of the fit corrects it. A way to read later files does not concern it."""
        today = self._state.today
        sources = sources_under(self._graph, subject.name)
        digests = {name: digest_of_rows(today[Subject("source", name)]) for name in sources}
        return all(version.files.get(name) == digest for name, digest in digests.items() if digest is not None)

    def _can_adjust(self, subject: Subject, active: Version, edits: list[Difference]) -> bool:
        """A given card in points has nothing to estimate, and is simply made again on another scale."""
        given = active.settings["model"].get("given", {})
        return all(
            edit.is_adjustable and not (given and edit.setting == ("points",) and ("points" in given or _rounds(edit)))
            for edit in edits
        )

    def _outdated(self, subject: Subject, version: Version) -> list[str]:
        """Return the models of which the version was built from another version than the one in use."""
        return [
            name
            for name, decisions_matter in self._state.today[subject].built_from.items()
            if name in version.built_from
            and name in self._in_use
            and version.built_from[name][1] != self._in_use[name].id_for(decisions_matter)
        ]

    def _is_accepted(self, subject: Subject, upstream: str) -> bool:
        """Return whether the user has imported or rolled back the model since that version of `upstream` came in."""
        versions = self._versions(subject.name)
        in_use = self._in_use[upstream].id_for(self._state.today[subject].built_from[upstream])
        return any(
            version and version.stored_beside.get(upstream) == in_use for version in (versions.active, versions.latest)
        )

    def _findings(self, subject: Subject, active: Version, step: Step) -> list[Finding]:
        """Say where the version in use does not follow from pyscore.toml, or from the models in use."""
        today = self._state.today[subject]
        fix = fragment("Run `pyscore build --refit {model}`.", model=subject.name)
        outdated = self._outdated(subject, active)
        findings = []
        for name in outdated:
            number = active.built_from[name][0]
            findings += [
                Finding.warning(
                    Message(
                        "built_from_other_version",
                        "it was built from version {version} of '{model}', and another is in use. {fix}",
                        version=number,
                        model=name,
                        fix=fix,
                    )
                )
            ]
        has_another_file = today.data.get(GIVEN_FILE, "") not in ("", active.files.get(GIVEN_FILE))
        if has_another_file and GIVEN_FILE in active.files:
            file = today.fit_settings["model"]["given"]["file"]
            findings += [
                Finding.warning(
                    Message(
                        "trees_file_changed", "{file} has changed since its trees were read. {fix}", file=file, fix=fix
                    )
                )
            ]
        if findings and self._request.closes_on(subject, self._graph):
            raise InputError(f"{subject}: {findings[0].message}")
        if step.action in ("keep", "promote") and (edits := self._edits(subject, active)):
            if self._request.closes_on(subject, self._graph):
                raise InputError(
                    f"the settings of '{subject.name}' have changed, and `close` never fits. Run `pyscore build`."
                )
            return [*findings, _on_pending(edits, is_estimated=bool(active.features))]
        changes = self._changes(subject, active, active.settings)
        findings += _against_the_settings(active, changes, fix)
        if changes and self._request.booking.closes and subject.name in self._request.booking.models:
            closed_on_other_settings = Message(
                "closed_on_other_settings",
                "version {version} is in use for this closing, and differs from pyscore.toml in {settings}. If that is "
                "not meant, run `pyscore build --refit {model}`, and close again with --replace.",
                version=active.number,
                settings=_named(changes),
                model=subject.name,
            )
            findings.append(Finding.warning(closed_on_other_settings))
        imported = self._state.imported.get(subject.name)
        if imported is not None and imported is not active:
            changes = [
                change for change in self._changes(subject, imported, imported.settings) if change.now is not None
            ]
            differing = Message(
                "challenger_differs",
                "the challenger differs from pyscore.toml in {settings}.",
                settings=_named(changes),
            )
            findings += [Finding.note(differing)] if changes else []
        return findings


def _adjustment(subject: Subject, active: Version, edits: list[Difference]) -> Step:
    """Plan a version with the same coefficients. Whole points are rounded anew on another scale, and the PD follows."""
    model = active.settings["model"]
    keeps_pds = "member" in model or not any(
        edit.setting == ("points",) and _rounds(replace(edit, before=model.get("points"))) for edit in edits
    )
    # A cut-off as a PD and one in points exclude each other, whichever of them the version has.
    rivals = {"cutoff": "decision", "decision": "cutoff"}
    displaced = [
        Difference((*edit.path[:-1], rivals[edit.path[-1]]), None, None)
        for edit in edits
        if edit.path[-1] in rivals and edit.now is not None
    ]
    ending = "it is republished with the same coefficients"
    reasons = [*in_words(edits), ending if keeps_pds else f"{ending}, rounded anew"]
    return Step(subject, "adjust", reasons, changes=[*displaced, *edits], keeps_pds=keeps_pds)


def _rounds(points: Difference) -> bool:
    return any((side or {}).get("round") for side in (points.before, points.now))


def _on_pending(edits: list[Difference], is_estimated: bool) -> Finding:
    """Say that edits wait for a build. Those to a source reach the rows at once, but for a model's own `derive`.

    That is a warning only for a model whose coefficients were estimated on the rows as they were before.
    """
    in_force = [
        edit for edit in edits if edit.path[0] in ("source", "upstream") and edit.path[:2] != ("source", "derive")
    ]
    if in_force:
        return (Finding.warning if is_estimated else Finding.note)(
            Message(
                "source_changed_since_fit",
                "its rows already follow the change to {settings}, and it was fitted before that. Run `pyscore plan "
                "--try` and `pyscore build`, or undo the change.",
                settings=_named(in_force),
            )
        )
    return Finding.note(
        Message("settings_pending", "its settings have changed, and take effect at the next `pyscore build`.")
    )


def _against_the_settings(active: Version, changes: list[Difference], fix: str) -> list[Finding]:
    """A rollback or a challenger explains a difference. An import that contradicts what is written may be a mistake."""
    if active.is_imported and (written := [change for change in changes if change.now is not None]):
        return [
            Finding.warning(
                Message(
                    "import_contradicts_settings",
                    "the version in use was imported, and contradicts pyscore.toml in {settings}. Write the settings "
                    "that its report lists, or fit it here. {fix}",
                    settings=_named(written),
                    fix=fix,
                )
            )
        ]
    return (
        [
            Finding.note(
                Message(
                    "version_differs",
                    "the version in use differs from pyscore.toml in {settings}.",
                    settings=_named(changes),
                )
            )
        ]
        if changes
        else []
    )


def _named(changes: list[Difference]) -> str:
    return ", ".join(dict.fromkeys(f"`{change.name}`" for change in changes))
