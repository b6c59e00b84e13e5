"""Picks a model's features, and settles how each is treated."""

from dataclasses import dataclass, replace

from pyscore.errors import InputError, concerning
from pyscore.fit.data.table import Table, find_column
from pyscore.messages import fragment
from pyscore.model.base import InputType
from pyscore.settings.base import Value
from pyscore.settings.features import AUTOMATIC_BINS, BinningSettings, FeatureSettings, TermSettings, Treatment

MOST_FEATURES = 400
_DOES_NOT_APPLY: dict[str, tuple[str, ...]] = {
    "linear": ("breaks", "groups", "categorical", "reference", "rare_share", "neutral", "shrink_df", *AUTOMATIC_BINS),
    "dummies": ("cap", "df", "knots", "neutral", "shrink_df"),
    "bins": ("cap", "reference", "df", "knots"),
}
_DOES_NOT_APPLY["spline"] = _DOES_NOT_APPLY["linear"]
_DOES_NOT_APPLY["linear"] += ("df", "knots")


@dataclass(frozen=True)
class FeaturePlan:
    """How one column is to become a term, with its own settings and the model's `binning` merged."""

    name: str
    input: InputType
    treatment: Treatment
    categorical: bool
    # Whether the data decide which ranges or categories share a bin.
    automatic: bool
    settings: FeatureSettings
    # A feature that the user named is never dropped for being unusable: that is an error.
    named: bool
    # The codes that the feature itself lists, apart from those of the whole model.
    own_special: list[Value]
    # Whether it must show that it is more than noise. One whose bins the user has shaped need not.
    is_screened: bool = False
    # The features whose interaction with this one is wanted, and the model's `binning` for those.
    partners: tuple[tuple[str, BinningSettings], ...] = ()

    @property
    def has_line(self) -> bool:
        """Whether the feature is linear or a spline."""
        return self.treatment in ("linear", "spline")


def plan_features(
    settings: TermSettings, table: Table, roles: dict[str, str], names: list[str] | None = None
) -> tuple[list[FeaturePlan], dict[str, str]]:
    """Return a plan for each of the model's features, or of `names`, and the columns left out with the reason.

    `roles` says what else a column is used as, which bars it from being a feature.
    """
    by_column = {find_column(table, name): feature for name, feature in settings.feature.items()}
    excluded = {find_column(table, name) for name in settings.exclude} | {
        n for n, feature in by_column.items() if feature.exclude
    }
    listed = settings.features if names is None else names
    left_out: dict[str, str] = {}
    if listed is None:
        taken = {*roles, *table.key, *table.set_aside, "row_id"} - set(by_column)
        chosen = [name for name in table.types if name not in taken]
        for name in chosen:
            if table.types[name] in ("date", "other") and name not in by_column and name not in excluded:
                left_out[name] = (
                    fragment("it is a date")
                    if table.types[name] == "date"
                    else fragment("it is neither numbers nor text")
                )
    else:
        chosen = list(dict.fromkeys(find_column(table, name) for name in listed))
        if unused := [name for name in by_column if name not in chosen and name not in excluded and names is None]:
            raise InputError(f"feature.{unused[0]} has settings but is not in `features`. Add it, or remove them.")
    chosen = [name for name in chosen if name not in excluded and name not in left_out]
    if clash := next((name for name in chosen if name in roles), None):
        raise InputError(
            f"'{clash}' is {roles[clash]}, so it cannot be a feature as well. Remove it from the features."
        )
    if len(chosen) > MOST_FEATURES:
        raise InputError(f"{len(chosen):,} features are more than the limit of {MOST_FEATURES}. Shorten `features`.")
    plans = []
    for name in chosen:
        with concerning(f"feature '{name}'"):
            named = listed is not None or name in by_column
            plans.append(_plan(name, by_column.get(name, FeatureSettings()), settings, table, named))
    return _with_partners(plans, settings, table) if names is None else plans, left_out


def _with_partners(plans: list[FeaturePlan], settings: TermSettings, table: Table) -> list[FeaturePlan]:
    """Check the `interactions`, and note each on the plan of its first feature."""
    by_name = {plan.name: plan for plan in plans}
    seen = set[frozenset[str]]()
    for written in settings.interactions:
        first, second = pair = [find_column(table, name) for name in written]
        if absent := [name for name in pair if name not in by_name]:
            raise InputError(f"'{absent[0]}' is in `interactions` but is no feature. Add it to `features`.")
        if first == second or frozenset(pair) in seen or f"{first} * {second}" in table.types:
            raise InputError(f"the interaction '{first} * {second}' repeats a feature, a pair or a column. Remove it.")
        seen.add(frozenset(pair))
        by_name[first] = replace(by_name[first], partners=(*by_name[first].partners, (second, settings.binning)))
    return list(by_name.values())


def _plan(name: str, feature: FeatureSettings, model: TermSettings, table: Table, named: bool) -> FeaturePlan:
    """Settle one feature's treatment from its settings, the model's and its column's type, and refuse what clashes."""
    column_type = table.types[name]
    if column_type in ("date", "other"):
        raise InputError(
            "it is neither numbers nor text. Derive a number from it, such as an age, with the source's `derive`."
        )
    input: InputType = "number" if column_type == "number" else "text"
    if column_type == "boolean" and feature.treatment == "linear":
        input = "number"
    is_code = input == "text" or feature.categorical or feature.groups is not None
    asks_for_bins = bool(feature.written(*AUTOMATIC_BINS))
    unbinned: Treatment = "dummies" if is_code or asks_for_bins or feature.breaks is not None else model.usual_treatment
    usual: Treatment = (
        "spline" if feature.written("df", "knots") else "bins" if model.usual_treatment == "bins" else unbinned
    )
    treatment = feature.treatment or usual
    manual = feature.breaks is not None or feature.groups is not None

    if input == "text" and (
        treatment in ("linear", "spline") or feature.breaks is not None or feature.written("trend")
    ):
        raise InputError('it holds text, which has no order. Use `as = "dummies"` or `groups`, or correct the column.')
    if misplaced := feature.written(*_DOES_NOT_APPLY[treatment]):
        raise InputError(f'`{misplaced[0]}` does not apply to `as = "{treatment}"`. Remove one of them.')
    if manual and asks_for_bins and not (model.constrains_trends() and feature.written(*AUTOMATIC_BINS) == ["trend"]):
        raise InputError(
            f"`{feature.written(*AUTOMATIC_BINS)[0]}` is for automatic bins, but these are given. Remove it."
        )
    # What a feature sets itself wins over the model's `binning`.
    inherited = {setting: getattr(model.binning, setting) for setting in model.binning.model_fields_set}
    merged = feature.model_copy(update={key: value for key, value in inherited.items() if not feature.written(key)})
    # Special codes are the exception: the model's are added to the feature's, unless its list is empty. A numeric
    # feature skips those that are text.
    shared = [code for code in model.binning.codes() if input == "text" or not isinstance(code, str)]
    is_exempt = feature.written("special") and not feature.special
    merged = merged.model_copy(update={"special": [] if is_exempt else [*shared, *feature.special]})
    if merged.method == "chi_square" and feature.written("trend"):
        raise InputError('chi-square merging follows no `trend`. Remove it, or use `method = "optimal"`.')
    if treatment in ("linear", "spline") and merged.missing == "riskiest":
        raise InputError('a linear feature has no riskiest bin. Set its `missing` to "separate" or "merge".')
    if treatment in ("linear", "spline") and merged.joins():
        raise InputError("a linear feature has no bin to join. Remove `with`, or give it `breaks`.")
    automatic = not manual and (treatment == "bins" or (treatment == "dummies" and asks_for_bins))
    categorical = is_code or (treatment == "dummies" and not automatic and feature.breaks is None)
    is_screened = automatic and merged.min_gain > 0 and not asks_for_bins and model.usual_treatment == treatment
    return FeaturePlan(name, input, treatment, categorical, automatic, merged, named, feature.codes(), is_screened)
