"""Works out, for `init`, the settings of a model from a file with a row for each loan."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.derive import columns_read
from pyscore.compile.evaluation import outcome_class
from pyscore.errors import InputError, find_name, listing
from pyscore.findings import Finding
from pyscore.fit.data.outcome import read_outcome
from pyscore.fit.kernels.threads import fitting_on
from pyscore.fit.proposal.features import Proposal, propose_features
from pyscore.fit.proposal.loans import ProposedLoans, propose_loans
from pyscore.fit.proposal.outcome import Classes, propose_outcome
from pyscore.messages import Message
from pyscore.model.calendar import Form
from pyscore.progress import Progress
from pyscore.settings.kinds.binary import ScorecardSettings
from pyscore.sources.derived import derived_query
from pyscore.sources.disguised_dates import disguised_dates, propose_test
from pyscore.sources.profile import find_identifiers, propose_derived, propose_weight
from pyscore.sources.proposed_spells import ProposedSpells, propose_spells
from pyscore.warehouse.checks import check_key
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import Connection, one_row, quoted
from pyscore.warehouse.relation import Relation
from pyscore.warehouse.rows import SourceRows

ROWS = "pyscore_rows"


@dataclass(frozen=True)
class Wanted:
    """What the user has said of the file. `roles` names columns, such as the `period`."""

    kind: str | None
    target: str | None
    classes: Classes
    key: str | None
    roles: dict[str, str]
    # What the rows' database takes for their key, where the user names none.
    primary_key: list[str] = field(default_factory=list)


class FileStudy:
    """Proposes settings for a file's rows. Each proposal is the name of a template, and what fills it."""

    def __init__(
        self,
        connection: Connection,
        name: str,
        read: list[Finding],
        doubts: Mapping[str, str],
        period_codes: Mapping[str, Form],
        progress: Progress,
    ) -> None:
        self.connection = connection
        self._name = name
        self._read = read
        self._doubts = doubts
        self._period_codes = period_codes
        self.progress = progress
        # These help to make sense of an error.
        self.tell(*(finding for finding in read if finding.feature is None))

    def tell(self, *findings: Finding) -> None:
        """Pass findings on to the user."""
        for finding in findings:
            self.progress.found(self._name, finding)

    def relation(self) -> Relation:
        """Return the file's rows."""
        return Relation.local(self.connection, exp.to_table(ROWS)).with_period_codes(self._period_codes)

    def _derive(self, derive: dict[str, str]) -> dict[str, str]:
        if derive:
            query = derived_query(self.connection, f"FROM {ROWS}", derive)
            self.connection.execute(f"CREATE OR REPLACE TABLE {ROWS} AS {query}")
        return derive

    def derive_dates(self) -> dict[str, str]:
        """Add a date for each column of text that holds only the likes of 2024-01-31. Return their definitions."""
        types = self.relation().types
        texts = [name for name, kind in types.items() if kind == "text" and f"{name}_date" not in types]
        if not texts:
            return {}
        is_iso = "BOOL_AND({0} = COALESCE(CAST(TRY_CAST({0} AS DATE) AS VARCHAR), ''))"
        tests = ", ".join(is_iso.format(quoted(name)) for name in texts)
        found = one_row(self.connection, f"SELECT {tests} FROM {ROWS}")
        return self._derive({f"{name}_date": f"cast({quoted(name)} as date)" for name in compress(texts, found)})

    def _dates(self, target: str) -> tuple[list[str], list[str]]:
        """Return all the columns of dates, and those among them that were read as text or numbers."""
        types = {name: kind for name, kind in self.relation().types.items() if name not in (target, "row_id")}
        disguised = disguised_dates(self.connection, ROWS, types)
        return [name for name, kind in types.items() if kind == "date" or name in disguised], disguised

    def as_loans(self, wanted: Wanted) -> tuple[str, dict[str, Any]]:
        """Propose a scorecard, or a survival or profit model, on a file with a row for each loan."""
        connection = self.connection
        target = wanted.target or ""
        dates, disguised = self._dates(target)
        derive = self._derive(
            propose_derived(connection, ROWS, [target, wanted.key or "", *dates], wanted.kind == "profit")
        )
        proposed_key, unfit = find_identifiers(connection, ROWS, [target, *disguised])
        key = wanted.primary_key or ([proposed_key] if proposed_key else [])
        if wanted.key:
            key = [find_name(wanted.key, list(column_types(connection, ROWS)), "column")]
        keys, _ = check_key(self.relation(), key or ["row_id"])
        unfit |= {column: "its values cannot all be read in one way" for column in self._doubts if column != target}
        unfit |= dict.fromkeys(disguised, "it looks like a date")
        unfit |= {columns_read(derive, [derived])[1]: f"{derived} is derived from it" for derived in derive}

        shape: dict[str, Any] = {
            "kind": "scorecard",
            "source": self._name,
            "target": target,
            "weight": propose_weight(connection, ROWS),
        }
        rows = SourceRows(connection, ROWS, keys, ScorecardSettings.model_validate(shape))
        classes, on_outcome = propose_outcome(rows, target, wanted.classes)
        shape |= {"bad": classes.bad, "good": classes.good or None}
        loans = None
        spells = None
        later = None
        if wanted.kind == "scorecard":
            outcome, _ = read_outcome(rows, target, list(classes.bad), list(classes.good) or None)
            later = propose_test(connection, ROWS, dates, syntax.text_of(outcome_class(outcome)))
            if later is not None and later.test is not None:
                shape["test"] = later.test
                rows = SourceRows(connection, ROWS, keys, ScorecardSettings.model_validate(shape))
                out_of_time = Message("out_of_time_test", "the test rows are the latest: `{test}`.", test=later.test)
                on_outcome.append(Finding.note(out_of_time))
        else:
            roles = {
                role: f"{column}_value" if f"{column}_value" in derive else column
                for role, column in wanted.roles.items()
            }
            loans = propose_loans(rows, target, roles, wanted.kind == "profit")
            spells = propose_spells(connection, ROWS, loans.time, roles)
            unfit |= {column: "it is a time" for column in (loans.time, spells.entry) if column in rows.types}
            unfit |= {spells.subject: "it ties a loan's rows together"} if spells.subject else {}
            # Running loans are censored, not good.
            on_outcome = [finding for finding in on_outcome if not finding.is_warning] + _on_spells(spells, loans)
            fractions = {f"{column}_fraction": f"{quoted(column)} / 100" for column in loans.in_per_cent}
            derive = derive | fractions | spells.derive
            loans = replace(loans, terms=loans.terms | dict(zip(["rate"], fractions, strict=False)))
        model = ScorecardSettings.model_validate(shape)
        with fitting_on(None):
            proposal = propose_features(model, rows, {k: v for k, v in unfit.items() if k not in keys}, self.progress)
        if model.weight is not None:
            on_outcome.append(
                Finding.note(
                    Message("weight_column", "{weight} is taken for the rows' sampling weight.", weight=model.weight),
                    model.weight,
                )
            )
        on_columns = [
            finding for finding in self._read if finding.feature in {*proposal.features, *self._doubts, target}
        ]
        self.tell(*on_outcome, *_on_special_codes(proposal), *proposal.findings, *on_columns)
        return "survival" if loans else "scorecard", {
            "key": key,
            "derive": derive,
            "target": target,
            "classes": classes,
            "weight": model.weight,
            "outcome_doubts": [finding.message for finding in on_outcome if finding.is_warning],
            "proposal": proposal,
            "loans": loans,
            "spells": spells,
            "later": later,
        }


def _on_spells(spells: ProposedSpells, loans: ProposedLoans) -> list[Finding]:
    if spells.repeated is not None:
        rows_taken_for_loans = Message(
            "rows_taken_for_loans",
            "'{column}' repeats, yet each row is taken for a loan of its own. If they are stretches of one loan, the "
            "risk comes out too low: name their columns with --column subject=NAME --column entry=NAME.",
            column=spells.repeated,
        )
        return [Finding.warning(rows_taken_for_loans)]
    if spells.subject is None:
        return []
    if loans.terms:
        raise InputError(f"each '{spells.subject}' has several rows, and profit needs one for each loan. Keep one.")
    start_stop_rows = Message(
        "start_stop_rows",
        "each '{subject}' has a row for each stretch from '{entry}' to '{time}'. --column changes that.",
        subject=spells.subject,
        entry=spells.entry,
        time=loans.time,
    )
    return [Finding.note(start_stop_rows)]


def _on_special_codes(proposal: Proposal) -> list[Finding]:
    special = proposal.special
    shared = (
        [
            Finding.note(
                Message(
                    "special_codes",
                    "{codes} look like special codes, and get bins of their own.",
                    codes=listing(special.shared),
                )
            )
        ]
        if special.shared
        else []
    )
    return shared + [
        Finding.note(
            Message(
                "special_codes",
                "in {feature}, {codes} look like special codes, and get bins of their own.",
                feature=name,
                codes=listing(codes),
            ),
            name,
        )
        for name, codes in special.by_feature.items()
    ]
