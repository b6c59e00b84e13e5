"""Joins a book's columns to its curves, scenarios and minimums."""

import numpy as np

from pyscore.errors import InputError, concerning, find_name, listing, suggestion
from pyscore.findings import Finding
from pyscore.fit.data.table import Fitted, Table, find_column, input_type, require_numbers
from pyscore.fit.kinds.profit import check_months, checked_value
from pyscore.fit.kinds.provision.arrears import classes_of, missed_payments_of
from pyscore.fit.kinds.provision.book import OpenLoans
from pyscore.fit.kinds.provision.doubts import doubts_on
from pyscore.fit.kinds.provision.outlook import outlook_of
from pyscore.messages import Message
from pyscore.model.base import InputType, fold
from pyscore.model.kinds.causes import Cause
from pyscore.model.kinds.provision.arrears import Classes, MissedPayments
from pyscore.model.kinds.provision.model import ProvisionModel
from pyscore.model.kinds.provision.parts import REPAYMENTS, Choice, Minimums, Overlay, Rates, WorkoutSource, ranges
from pyscore.model.kinds.survival.model import SurvivalModel
from pyscore.model.kinds.vortex.model import VortexModel
from pyscore.progress import Progress
from pyscore.settings.kinds.provision import ProvisionSettings, Sicr

_FLAGS = ("watchlist", "in_default", "written_off", "sold", "payroll", "bankrupt", "federal_programme", "cancellable")
_AMOUNTS = ("written_off_amount", "proceeds", "recovered")
_USUAL_SICR = Sicr(ratio=2)
# With fewer open workouts than this, a month's LGD is that of the month before.
_MIN_WORKOUTS = 20

Survival = dict[str, tuple[str, SurvivalModel]]


def fit_provision(settings: ProvisionSettings, loans: OpenLoans, progress: Progress) -> Fitted:
    """Assemble a provision from its settings and copies of its models, and note where they do not fit together."""
    table = loans.table
    findings = list[Finding]()
    classes, survival = _curves(settings, loans, findings)
    missed = _missed_payments(settings, loans, classes)
    values = _values(settings, table, survival, missed, findings)
    features = survival["default"][1].hazard.inputs() if "default" in survival else None
    sicr = _sicr(settings, findings)
    borrower = settings.borrower and find_column(table, settings.borrower)
    covers = settings.pd_at_origination_covers or ("year" if settings.default_model is None else "months_left")
    model = ProvisionModel(
        source=settings.source,
        key=table.key,
        method=2,
        standard=settings.standard,
        as_of=loans.as_of,
        values=values,
        flags={role: _flag(table, role, name) for role in _FLAGS if isinstance(name := getattr(settings, role), str)},
        amounts={role: _amount(table, role, name) for role in _AMOUNTS if (name := getattr(settings, role))},
        repayment=_choice(table, "repayment", settings.repayment, REPAYMENTS),
        causes={
            role: Cause(model=name, hazard=curve_model.hazard, clock=curve_model.clock)
            for role, (name, curve_model) in survival.items()
        },
        classes=classes,
        missed_payments=missed,
        pd_stops_at_maturity=_stops_at_maturity(settings, loans, findings),
        ignores_arrears=settings.ignore_arrears,
        late_days=settings.late_days,
        default_days=settings.default_days,
        at_origination=_at_origination(settings, table, missed.predictor.inputs() if missed else features),
        origination_is_lifelong=covers == "months_left",
        sicr=None if sicr is None else (sicr.ratio, sicr.difference),
        stages_on_scenarios=sicr is not None and sicr.scenarios,
        probation=(settings.probation.stage_2, settings.probation.stage_3),
        borrower=(borrower, input_type(table, borrower)) if borrower else None,
        recoverable=_recoverable(settings, loans, findings),
        workouts=_workouts(settings, loans, findings),
        **outlook_of(settings, loans.models, findings),
        overlays=[
            Overlay(
                name=name, **overlay.model_dump() | {"where": overlay.where and _flag(table, "where", overlay.where)}
            )
            for name, overlay in settings.overlays.items()
        ],
        minimums=_minimums(settings, loans, findings) if settings.is_brazilian else None,
        max_rate=settings.max_rate,
    )
    if settings.limit is not None and model.repayment.column is None and settings.repayment.lower() != "revolving":
        raise InputError('`limit` and `ccf` are for `repayment = "revolving"`. Set that, or remove them.')
    return Fitted(model.model_copy(update={"findings": findings + doubts_on(settings, model, loans)}))


def _values(
    settings: ProvisionSettings,
    table: Table,
    survival: Survival,
    missed: MissedPayments | None,
    findings: list[Finding],
) -> dict[str, str | float]:
    """Return the column or the number for each role."""
    allowed = ranges(settings.max_rate)
    given = settings.model_dump(include=set(allowed), exclude_none=True)
    if survival:
        given["age"] = _age(settings, table, survival, findings)
    elif missed is None or not missed.by_age:
        given.pop("age", None)
    if settings.cancellable is True:
        given["ccf"] = 0.0
    elif settings.cancellable is None and settings.standard == "cecl" and settings.limit is not None:
        undrawn_limits_under_cecl = Message(
            "undrawn_limits_under_cecl",
            "the undrawn limits are provided for, though CECL provides nothing for one that may be cancelled at will. "
            "Set `cancellable` to true, false or a flag.",
        )
        findings.append(Finding.warning(undrawn_limits_under_cecl))
    values = {role: checked_value(table, role, origin, allowed[role]) for role, origin in given.items()}
    if survival and not settings.time_in_months:
        left, age = (
            table.numbers(origin) if isinstance(origin, str) else origin
            for origin in (values["months_left"], values["age"])
        )
        for name, curve_model in survival.values():
            findings += check_months(table, np.atleast_1d(left + age), name, curve_model)
    return values


def _sicr(settings: ProvisionSettings, findings: list[Finding]) -> Sicr | None:
    """Return the rise in the PD that means stage 2: as set, or a doubling. None if there is no PD at origination."""
    sicr = settings.sicr or (_USUAL_SICR if settings.written("pd_at_origination", "at_origination") else None)
    if sicr is None and settings.standard != "cecl":
        no_origination_pd = Message(
            "no_origination_pd", "there is no PD at origination, so a rise in the PD moves no loan to stage 2."
        )
        findings.append(Finding.note(no_origination_pd))
    elif sicr is _USUAL_SICR:
        findings.append(
            Finding.note(Message("sicr_assumed", "`sicr` is not set, so a loan whose PD has doubled is in stage 2."))
        )
    return sicr


def _stops_at_maturity(settings: ProvisionSettings, loans: OpenLoans, findings: list[Finding]) -> bool:
    """Return whether `pd` covers only the months left: as set, or as the behaviour score behind it implies."""
    if settings.pd_stops_at_maturity is not None:
        return settings.pd_stops_at_maturity
    scores = [name for name, observations in loans.scores.items() if observations.repaid]
    if not scores or not isinstance(settings.pd, str) or settings.repayment.lower() == "revolving":
        return False
    pd_stops_at_maturity = Message(
        "pd_stops_at_maturity",
        "`pd` is taken to come from '{model}', which counts a repaid loan as good, so it is spread over the months "
        "left where those are under twelve. `pd_stops_at_maturity` changes that.",
        model=scores[0],
    )
    findings.append(Finding.note(pd_stops_at_maturity))
    return True


def _recoverable(settings: ProvisionSettings, loans: OpenLoans, findings: list[Finding]) -> list[tuple[int, float]]:
    """Return the steps of what is still to be recovered, as a share of what a new default recovers."""
    if (recoveries := loans.recoveries) is None:
        if settings.workouts is None and loans.workouts:
            constant_lgd_in_default = Message(
                "constant_lgd_in_default",
                "a loan keeps its LGD however long it is in default, so stage 3 may be too low. Set `workouts = "
                '"{source}"`, or to false.',
                source=loans.workouts[0],
            )
            findings.append(Finding.warning(constant_lgd_in_default))
        return []
    steps = [(0, 1.0)]
    for month, n_open, lgd in recoveries.in_default:
        if n_open >= _MIN_WORKOUTS and lgd is not None and recoveries.lgd < 1:
            share = float(np.clip((1 - lgd) / (1 - recoveries.lgd), 0, 1))
            steps += [(month, share)] if share != steps[-1][1] else []
    if len(steps) == 1:
        flat_workouts = Message(
            "flat_workouts",
            "the workouts in '{source}' show no rise of the LGD in default.",
            source=settings.workouts,
        )
        findings.append(Finding.note(flat_workouts))
    return steps[1:]


def _workouts(settings: ProvisionSettings, loans: OpenLoans, findings: list[Finding]) -> WorkoutSource | None:
    if not settings.workouts or loans.recoveries is None:
        return None
    if (calendar := loans.recoveries.defaulted_on) is not None:
        return WorkoutSource(name=settings.workouts, defaulted_on=calendar)
    lgd_not_tested = Message(
        "lgd_not_tested",
        "the LGD is not back-tested. For that, '{source}' needs a date for each default, and the loans' key {key} in "
        "the same type.",
        source=settings.workouts,
        key=listing(loans.table.key),
    )
    findings.append(Finding.note(lgd_not_tested))
    return None


def _amount(table: Table, role: str, name: str) -> str:
    require_numbers(table, column := find_column(table, name), f"`{role}`")
    return column


def _flag(table: Table, role: str, name: str) -> str:
    require_numbers(table, column := find_column(table, name), f"`{role}`, a flag of 1 and 0 or true and false,")
    return column


def _choice(table: Table, role: str, text: str, options: list[str]) -> Choice:
    """Return the choice that a setting makes: one of the `options` for all loans, or a column with each loan's."""
    if fold(text) in (folded := list(map(fold, options))):
        return Choice(options=options, chosen=folded.index(fold(text)))
    if text.casefold() not in map(str.casefold, table.types):
        hint = suggestion(text, [*options, *table.types])
        raise InputError(f"the {role} '{text}' is neither a column nor one of {listing(options)}. {hint}")
    choice = Choice(options=options, column=(column := find_column(table, text)), input=input_type(table, column))
    try:
        choice.levels()
    except ValueError:
        raise InputError(
            f"the {role} '{column}' holds numbers, and must hold {listing(options)}. Derive those."
        ) from None
    return choice


def _curves(settings: ProvisionSettings, loans: OpenLoans, findings: list[Finding]) -> tuple[Classes | None, Survival]:
    """Return the classes of the default model if it is a vortex, and the survival models by their role."""
    classes = None
    survival = {}
    for role, name in (("default", settings.default_model), ("prepay", settings.prepay_model)):
        if name is None:
            continue
        if isinstance(model := loans.models[name], VortexModel) and role == "default":
            state = None if settings.state is None else _choice(loans.table, "state", settings.state, model.states)
            classes = classes_of(settings, loans.table, model, state, findings)
        elif isinstance(model, SurvivalModel):
            with concerning(f"the model '{name}' cannot score this source"):
                for column in model.curve_inputs():
                    find_column(loans.table, column)
            survival[role] = name, model
        else:
            raise InputError(
                f"'{name}' says nothing of when loans end. Name a survival model or a vortex; for a twelve-month "
                "score, join its `scores` to the loans in a query source, and set `pd` to that column."
            )
    if classes is not None and survival:
        raise InputError("a vortex has its own exits, which stand for prepayment. Remove `prepay_model`.")
    is_read = {"age": survival or settings.missed_payment_model, "state": classes}
    if unused := [name for name in settings.written(*is_read) if not is_read[name]]:
        raise InputError(f"`{unused[0]}` has no model here that reads it. Remove it.")
    return classes, survival


def _missed_payments(settings: ProvisionSettings, loans: OpenLoans, classes: Classes | None) -> MissedPayments | None:
    if not (name := settings.missed_payment_model):
        return None
    if classes is None:
        raise InputError("`missed_payment_model` needs roll rates for the rest. Make a vortex the `default_model`.")
    age = find_column(loans.table, settings.age) if isinstance(settings.age, str) else None
    return missed_payments_of(name, loans.models[name], classes, loans.table, age)


def _age(settings: ProvisionSettings, table: Table, survival: Survival, findings: list[Finding]) -> str | float:
    """Return the loans' age: as set, or a survival model's own column of it, or else 0 with a warning."""
    if settings.age is not None:
        return settings.age
    for _, curve_model in survival.values():
        if curve_model.clock.age and curve_model.clock.age.casefold() in map(str.casefold, table.types):
            return curve_model.clock.age
    loans_taken_for_new = Message(
        "loans_taken_for_new", "`age` is not set, so every loan is taken to be new. Set it to the months run."
    )
    findings.append(Finding.warning(loans_taken_for_new))
    return 0.0


def _at_origination(settings: ProvisionSettings, table: Table, inputs: dict[str, InputType] | None) -> dict[str, str]:
    """Return the column that has each feature's value at origination. `inputs` are the features of the PD's model."""
    if settings.at_origination and inputs is None:
        raise InputError(
            "`at_origination` gives the features of a survival model or of a `missed_payment_model`. "
            "Use `pd_at_origination` instead."
        )
    columns = {}
    for feature, name in settings.at_origination.items():
        now = find_name(feature, list(inputs or []), "feature of the default model")
        then = find_column(table, name)
        if table.types[then] != table.types[find_column(table, now)]:
            raise InputError(f"'{then}' is not of the type of '{now}', which it stands for. Choose another.")
        columns[now] = then
    return columns


def _minimums(settings: ProvisionSettings, loans: OpenLoans, findings: list[Finding]) -> Minimums:
    rates = settings.minimums or loans.shipped_minimums
    table = loans.table
    minimums_date = Message(
        "minimums_date", "the minimums are those of {date}; `minimums` replaces them.", date=rates.as_of
    )
    findings.append(Finding.note(minimums_date))
    if settings.months_in_default is None:
        counted = Message(
            "months_in_default_assumed",
            "`months_in_default` is not set, so each 30 days after the 91st day late count as a month in default.",
        )
        findings.append(Finding.note(counted))
    return Minimums(
        as_of=rates.as_of,
        payroll=rates.payroll,
        portfolio=_choice(table, "portfolio", settings.portfolio or "", list(rates.portfolios)),
        rates=[Rates(**portfolio.model_dump()) for portfolio in rates.portfolios.values()],
    )
