"""Turns fingerprints into steps with reasons. It reads nothing and changes nothing."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from pyscore.errors import InputError, listing
from pyscore.plans.differences import Difference, differences, in_words
from pyscore.plans.fingerprints import OUTPUTS, Fingerprint, State, Subject
from pyscore.plans.graph import graph_of, sources_under
from pyscore.plans.new_versions import VersionPlanner
from pyscore.plans.steps import Plan, Request, Step

# After these, a model reads its sources' columns in the way of another fit, or no longer reads them.
_ANOTHER_READER = {
    "fit": "is fitted on it",
    "challenge": "gets a challenger on it",
    "promote": "gets another version",
    "import": "gets another version",
    "remove": "no longer reads it",
}


def make_plan(request: Request, state: State) -> Plan:
    """Return what the request does to each source and model, and to the reports."""
    steps = {step.subject: step for step in _removals(state)}
    planner = VersionPlanner(request, state)
    steps |= {subject: planner.step_for(subject) for subject in state.today if subject.kind == "model"}
    _require_own_environment(request, state, steps)
    for subject, fingerprint in state.today.items():
        if any(steps[read].action == "skip" for read in fingerprint.reads):
            steps[subject] = _skipped(subject, steps.get(subject))
        elif subject.kind == "source":
            steps[subject] = _source_step(request, state, subject, steps)
        elif subject.kind == "model" and steps[subject].action == "keep":
            reasons = _changes_since_the_last_run(state, subject) + _changes_upstream(fingerprint, steps)
            reasons += ["its books change"] if subject.name in request.booking.models else []
            steps[subject] = replace(steps[subject], action="republish" if reasons else "keep", reasons=reasons)
    has_work = any(step.action != "keep" for step in steps.values())
    reasons = ["they follow from the steps above"] if has_work else _changes_since_the_last_run(state, OUTPUTS)
    steps[OUTPUTS] = Step(OUTPUTS, "write" if reasons else "keep", reasons)
    removals = [step for step in steps.values() if step.action == "remove"]
    return [*removals, *(steps[subject] for subject in state.today)]


def _removals(state: State) -> Iterator[Step]:
    in_use = [Subject("model", name) for name, versions in state.versions.items() if versions.active is not None]
    copied = [Subject("source", name) for name in sorted(state.copies)]
    for subject in dict.fromkeys([*state.stored, *copied, *in_use]):
        if subject not in state.today:
            yield Step(subject, "remove", ["it is no longer in pyscore.toml"])


def _require_own_environment(request: Request, state: State, steps: Mapping[Subject, Step]) -> None:
    """Refuse to run other settings on a warehouse that was last run under another environment, or under none."""
    stored = state.stored
    before, now = (side[OUTPUTS].settings["env"] if OUTPUTS in side else None for side in (stored, state.today))
    if request.take_over or state.is_apart or before == now or not (stored or state.versions):
        return
    edited = [
        subject
        for subject, today in state.today.items()
        if subject in stored and subject != OUTPUTS and _edits_since_the_last_run(stored[subject], today)
    ]
    if changed := [
        *edited,
        *(subject for subject, step in steps.items() if step.action in ("fit", "adjust", "remove")),
    ]:
        then, today = (f"with --env {name}" if name else "without --env" for name in (before, now))
        raise InputError(
            f"this warehouse was last run {then}, and a run {today} would change its {changed[0]}. To try other "
            "settings, use an environment with its own `warehouse.path`. To change this warehouse, pass --take-over "
            "to `build` or `refresh`."
        )


def _edits_since_the_last_run(stored: Fingerprint, today: Fingerprint) -> list[Difference]:
    return [*differences(stored.settings, today.settings), *differences(stored.fit_settings, today.fit_settings)]


def _skipped(subject: Subject, step: Step | None) -> Step:
    if step is not None and step.action != "skip":
        raise InputError(f"the model '{subject.name}' reads a model that has not been fitted. Run `pyscore build`.")
    return Step(subject, "skip", ["it reads a model that has no version yet"])


def _source_step(request: Request, state: State, subject: Subject, steps: Mapping[Subject, Step]) -> Step:
    upstream = _changes_upstream(state.today[subject], steps)
    # A model that is removed has only its stored fingerprint.
    graph = graph_of({**state.stored, **state.today})
    readers = [
        f"'{model.name}' {_ANOTHER_READER[step.action]}"
        for model, step in steps.items()
        if model.kind == "model" and step.action in _ANOTHER_READER and subject.name in sources_under(graph, model.name)
    ]
    reasons = [*_changes_since_the_last_run(state, subject), *upstream] or readers
    if reasons and not request.reads_files and subject.name in state.copies and not upstream:
        return Step(subject, "republish", [f"`{request.command}` keeps the rows that were last loaded"])
    return Step(subject, "load" if reasons else "keep", reasons)


def _changes_upstream(fingerprint: Fingerprint, steps: Mapping[Subject, Step]) -> list[str]:
    changed = [str(read) for read in fingerprint.reads if steps[read].action != "keep"]
    return [f"it follows the {' and the '.join(changed)}"] if changed else []


def _changes_since_the_last_run(state: State, subject: Subject) -> list[str]:
    today = state.today[subject]
    stored = state.stored.get(subject)
    if stored is None:
        is_upgraded = not state.stored and bool(state.versions or state.copies)
        return ["an earlier release of pyscore built the warehouse" if is_upgraded else "it is new"]
    reasons = [*in_words(_edits_since_the_last_run(stored, today)), *_changed_data(stored.data, today.data)]
    reasons += ["pyscore itself has changed"] if stored.program != today.program else []
    reasons += ["it reads other sources or models"] if stored.reads != today.reads and not reasons else []
    return reasons or [cause for cause in (today.unsteady, stored.unsteady, state.doubt) if cause is not None][:1]


def _changed_data(before: Mapping[str, str], now: Mapping[str, str]) -> Iterator[str]:
    changed = [name for name in now if name in before and before[name] != now[name]]
    added = [name for name in now if name not in before]
    gone = [name for name in before if name not in now]
    for names, ending in ((changed, "changed"), (added, "not been read yet"), (gone, "dropped out")):
        if names:
            yield f"{names[0]} has {ending}" if len(names) == 1 else f"{listing(names, 3)} have {ending}"
