"""Takes the roll rates from a vortex, and each loan's chance of falling behind from a logit."""

import numpy as np

from pyscore.errors import InputError, concerning, listing
from pyscore.findings import Finding
from pyscore.fit.data.table import Table, find_column, read_column
from pyscore.messages import Message, fragment
from pyscore.model.base import Floats
from pyscore.model.interface import Model
from pyscore.model.kinds.binary import BinaryModel
from pyscore.model.kinds.provision.arrears import Classes, MissedPayments
from pyscore.model.kinds.provision.parts import Choice
from pyscore.model.kinds.vortex.model import VortexModel
from pyscore.model.loans import MOST_MONTHS
from pyscore.model.terms import Predictor
from pyscore.settings.kinds.provision import ProvisionSettings

# With fewer defaults than this, the roll rates' error alone exceeds a tenth of the loss.
_FEW_DEFAULTS = 100
_MONTHS_TO_SEE_AN_EXIT = 6
# The monthly share of late loans that may leave before their maturity without a remark.
_USUAL_LATE_EXITS = 0.2
# How far a model's rate of missed payments may be from the vortex's, as a ratio.
_MAX_DISAGREEMENT = 1.5


def classes_of(
    settings: ProvisionSettings, table: Table, vortex: VortexModel, state: Choice | None, findings: list[Finding]
) -> Classes:
    """Copy a monthly vortex's classes and matrix for a provision, and add any doubts about them to `findings`."""
    name = settings.default_model or ""
    book = vortex.book
    if not vortex.default_states:
        raise InputError(f"'{name}' has no class that is in default. Set its `default_states`.")
    if book is not None and (book.calendar.weekday is not None or book.calendar.step != 1):
        raise InputError(f"'{name}' does not step by months. Fit it on monthly snapshots.")
    if not settings.time_in_months and (book is None or book.calendar.form == "number"):
        doubt = Message(
            "steps_taken_for_months",
            "the steps of '{model}' are taken for months. Set `time_in_months = true` if they are.",
            model=name,
        )
        findings.append(Finding.warning(doubt))
    if state is None and not (book and book.classes and book.class_labels() == vortex.states):
        raise InputError(f"set `state` to the column with each loan's class in '{name}': {listing(vortex.states)}.")
    classes = Classes(
        model=name,
        matrix=vortex.variants[0].matrix,
        is_default=[label in vortex.default_states for label in vortex.states],
        state=state,
        bounds=book.classes if book and book.classes and state is None else [],
    )
    classes = classes.model_copy(update={"first_late": _first_late(settings, table, classes)})
    if state is not None:
        late = [label for label, is_late in zip(vortex.states, classes.is_late(), strict=True) if is_late]
        late_classes = Message(
            "late_classes",
            "the classes in which a loan pays nothing are: {classes}.",
            classes=listing(late, 12) or fragment("none"),
        )
        findings.append(Finding.note(late_classes))
    matrix = _without_maturity(settings, vortex, classes, findings)
    _fill_unseen(vortex, classes, matrix, findings)
    findings += _on_the_evidence(settings, vortex, classes, matrix)
    return classes.model_copy(update={"matrix": matrix.tolist()})


def _first_late(settings: ProvisionSettings, table: Table, classes: Classes) -> int | None:
    """Return the position of the first class of arrears, or None if loans pay in every class.

    A class in which most of today's loans are up to date is a grade, and not one of arrears.
    """
    if classes.state is None or classes.state.column is None:
        return 1
    origin = settings.days_past_due
    column = classes.state.column
    days = table.numbers(find_column(table, origin)) if isinstance(origin, str) else np.full(table.size, origin)
    places = classes.read({column: read_column(table, column, classes.state.input)}, days)
    held = [place for place in np.unique(places).tolist() if place > 0 and not classes.is_default[place]]
    paying = [place for place in held if np.mean(days[places == place] > 0) < 0.5]
    if not paying:
        return 1
    return None if paying[-1] == held[-1] else paying[-1] + 1


def _without_maturity(
    settings: ProvisionSettings, vortex: VortexModel, classes: Classes, findings: list[Finding]
) -> Floats:
    """Return the matrix with only prepayments for exits. `months_left` ends a loan, and must not end it twice."""
    matrix = np.array(classes.matrix)
    if vortex.at_maturity is None:
        if 0 in vortex.counted and matrix[0, -1] > 0 and settings.repayment.lower() != "revolving":
            maturities_as_prepayments = Message(
                "maturities_as_prepayments",
                "the exits of '{model}' count as prepayments, though loans also leave at their maturity, so the "
                "losses are too low. Set `months_left` on that vortex.",
                model=classes.model,
            )
            findings.append(Finding.warning(maturities_as_prepayments))
        return matrix
    counts = np.array(vortex.counted[0].accounts)
    is_late = classes.is_late()
    for place, state in enumerate(vortex.states):
        due, matured = vortex.at_maturity.get(state, (0.0, 0.0))
        if matured:
            # A loan that paid off came through that month: it stayed in its class, or cured.
            home = 0 if is_late[place] else place
            room = matrix[place, home] + matrix[place, -1]
            prepaid = min((counts[place, -1] - matured) / max(counts[place].sum() - due, 1), room)
            matrix[place, [home, -1]] = room - prepaid, prepaid
    return matrix


def _fill_unseen(vortex: VortexModel, classes: Classes, matrix: Floats, findings: list[Finding]) -> None:
    """Let a class that no loan was seen to leave roll on. A loan in it would otherwise lose nothing."""
    is_stuck = classes.is_late() & (np.diag(matrix) == 1) & (0 in vortex.counted)
    for place in np.flatnonzero(is_stuck[:-1]):
        matrix[place, place : place + 2] = 0, 1
        stuck = Message(
            "class_never_left",
            "no loan was seen to leave the class {state}, so any that gets there is taken to roll on.",
            state=vortex.states[place],
        )
        findings.append(Finding.note(stuck))


def _on_the_evidence(
    settings: ProvisionSettings, vortex: VortexModel, classes: Classes, matrix: Floats
) -> list[Finding]:
    """Warn where the vortex defines default otherwise than the provision, or its ledger gives doubtful roll rates."""
    name = classes.model
    is_default = np.array(classes.is_default)
    findings = []
    if classes.bounds and (first := classes.bounds[max(int(is_default.argmax()) - 1, 0)]) != settings.default_days:
        default_days_differ = Message(
            "default_days_differ",
            "'{model}' takes a loan over {days:g} days late for a default, and `default_days` is {default_days}. "
            "Align that, or the vortex's `classes` and `default_states`.",
            model=name,
            days=first,
            default_days=settings.default_days,
        )
        findings.append(Finding.warning(default_days_differ))
    if 0 not in vortex.counted:
        return findings
    if settings.missed_payment_model is None and classes.first_late == 1:
        one_missed_payment_rate = Message(
            "one_missed_payment_rate",
            "every paying loan falls behind at one rate, whatever its age or borrower, so the losses may be off. Set "
            "`missed_payment_model` to a logit on those, or to false.",
        )
        findings.append(Finding.warning(one_missed_payment_rate))
    moves = np.array(vortex.counted[0].accounts)
    if (defaults := classes.defaults_among(moves)) < _FEW_DEFAULTS:
        few_defaults = Message(
            "few_defaults",
            "the roll rates of '{model}' rest on {defaults:,.0f} defaults, so the losses may be off by over a tenth. "
            "Supply a longer ledger, or allow for that with an overlay.",
            model=name,
            defaults=defaults,
        )
        findings.append(Finding.warning(few_defaults))
    if vortex.periods >= _MONTHS_TO_SEE_AN_EXIT and not moves[:, -1].any():
        no_exits = Message(
            "no_exits",
            "no loan ever leaves the ledger of '{model}'. If it holds only the loans that are still on the books, or "
            "keeps closed ones listed, the losses are far too low. Fit on every loan, while it was open.",
            model=name,
        )
        findings.append(Finding.warning(no_exits))
    leaving = matrix[:, -1] * classes.is_late()
    if vortex.at_maturity is not None and leaving.max() > max(_USUAL_LATE_EXITS, 2 * matrix[0, -1]):
        late_loans_leave = Message(
            "late_loans_leave",
            "{share:.0%} of the loans in the class {state} leave the ledger each month, and count as repaid. If they "
            "were written off or sold, the losses are far too low: keep each one for a last month, in default.",
            share=leaving.max(),
            state=vortex.states[int(leaving.argmax())],
        )
        findings.append(Finding.warning(late_loans_leave))
    return findings


def missed_payments_of(name: str, model: Model, classes: Classes, table: Table, age: str | None) -> MissedPayments:
    """Copy a logit, with the effect of the column `age` set apart so that it can move on month by month."""
    if not isinstance(model, BinaryModel) or model.link.name != "logit" or model.in_points:
        raise InputError(
            f"the `missed_payment_model` '{name}' is no logit. Name a scorecard, glm or gam with that link."
        )
    usual = classes.chance_of_a_miss()
    seen = model.statistics
    if classes.first_late != 1 or not usual:
        raise InputError(
            f"a `missed_payment_model` needs a vortex whose loans fall behind from its first class, and pay in no "
            f"other. Give '{classes.model}' `days_past_due` and `classes = [0, 30, 60, 90]`."
        )
    if (
        seen.events
        and model.population is None
        and not 1 / _MAX_DISAGREEMENT < seen.events / seen.n / usual < _MAX_DISAGREEMENT
    ):
        raise InputError(
            f"{seen.events / seen.n:.2%} of the rows of '{name}' are bad, and {usual:.2%} of the loans leave the first "
            f"class of '{classes.model}' for a worse one each month, so they are not about the same event. Fit it on "
            "`snapshots` of the same ledger, with `recurs = true` and an `event` that is to be outside that class."
        )
    with concerning(f"the model '{name}' cannot score this source"):
        by_age = [term for term in model.terms() if age in [find_column(table, column) for column in term.inputs()]]
    if any(term.cross or term.input != "number" for term in by_age):
        raise InputError(f"'{name}' must take the age '{age}' as a number, and in no interaction. Correct that.")
    others = Predictor(intercept=model.predictor.intercept, terms=[t for t in model.terms() if t not in by_age])
    if not by_age:
        return MissedPayments(model=name, predictor=others)
    (term,) = by_age
    # A spline would go on in a straight line, for as long as the longest loan.
    low, high = (term.spread.minimum, term.spread.maximum) if term.spread else (0, MOST_MONTHS)
    ages = np.clip(np.arange(int(min(max(high, 0), 2 * MOST_MONTHS)) + 1.0), low, high)
    return MissedPayments(model=name, predictor=others, by_age=term.effects({term.feature: ages}).tolist())
