"""Picks a model's features, and settles how each is treated."""

from dataclasses import dataclass

from pyscore.errors import InputError, concerning
from pyscore.fit.table import Table, find_column
from pyscore.model.base import InputType
from pyscore.settings.features import FeatureSettings, TermSettings, Treatment

MOST_FEATURES = 400
_AUTOMATIC_BINS = ("method", "trend", "max_bins", "min_share", "prebins", "alpha")
_DOES_NOT_APPLY: dict[str, tuple[str, ...]] = {
    "linear": ("breaks", "groups", "categorical", "reference", "rare_share", *_AUTOMATIC_BINS),
    "dummies": ("cap", "df", "knots"),
    "bins": ("cap", "reference", "df", "knots"),
}
_DOES_NOT_APPLY["spline"] = _DOES_NOT_APPLY["linear"]
_DOES_NOT_APPLY["linear"] += ("df", "knots")


@dataclass(frozen=True)
class FeaturePlan:
    name: str
    input: InputType
    treatment: Treatment
    categorical: bool
    # Whether the data decide which ranges or categories share a bin.
    automatic: bool
    settings: FeatureSettings
    # A feature that the user named is never dropped for being unusable: that is an error.
    named: bool

    @property
    def has_line(self) -> bool:
        return self.treatment in ("linear", "spline")


def plan_features(
    settings: TermSettings, table: Table, roles: dict[str, str], names: list[str] | None = None
) -> tuple[list[FeaturePlan], dict[str, str]]:
    """The plans, and the columns left out with the reason. `roles` says what else a column is used as."""
    own = {find_column(table, name): each for name, each in settings.feature.items()}
    excluded = {find_column(table, name) for name in settings.exclude}
    listed = settings.features if names is None else names
    left_out: dict[str, str] = {}
    if listed is None:
        taken = {*roles, *table.key, *table.set_aside, "row_id"} - set(own)
        chosen = [name for name in table.types if name not in taken]
        for name in chosen:
            if table.types[name] in ("date", "other") and name not in own and name not in excluded:
                left_out[name] = "it is a date" if table.types[name] == "date" else "it is neither numbers nor text"
    else:
        chosen = list(dict.fromkeys(find_column(table, name) for name in listed))
        if unused := [name for name in own if name not in chosen and names is None]:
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
            named = listed is not None or name in own
            plans.append(_plan(name, own.get(name, FeatureSettings()), settings, table, named))
    return plans, left_out


def _plan(name: str, own: FeatureSettings, model: TermSettings, table: Table, named: bool) -> FeaturePlan:
    column_type = table.types[name]
    if column_type in ("date", "other"):
        raise InputError("it is neither numbers nor text. Derive a number from it, such as an age, in a query source.")
    input: InputType = "number" if column_type == "number" else "text"
    if column_type == "boolean" and own.treatment == "linear":
        input = "number"
    is_code = input == "text" or own.categorical or own.groups is not None
    asks_for_bins = bool(own.written(*_AUTOMATIC_BINS))
    unbinned: Treatment = "dummies" if is_code or asks_for_bins or own.breaks is not None else model.usual_treatment
    usual: Treatment = (
        "spline" if own.written("df", "knots") else "bins" if model.usual_treatment == "bins" else unbinned
    )
    treatment = own.treatment or usual
    manual = own.breaks is not None or own.groups is not None

    if input == "text" and (treatment in ("linear", "spline") or own.breaks is not None or own.written("trend")):
        raise InputError('it holds text, which has no order. Use `as = "dummies"` or `groups`, or mend the column.')
    if misplaced := own.written(*_DOES_NOT_APPLY[treatment]):
        raise InputError(f'`{misplaced[0]}` does not apply to `as = "{treatment}"`. Remove one of them.')
    if manual and asks_for_bins:
        raise InputError(f"`{own.written(*_AUTOMATIC_BINS)[0]}` is for automatic bins, but these are given. Remove it.")
    # What a feature sets itself wins over the model's `binning`.
    inherited = {setting: getattr(model.binning, setting) for setting in model.binning.model_fields_set}
    merged = own.model_copy(update={key: value for key, value in inherited.items() if not own.written(key)})
    if merged.method == "chi_square" and own.written("trend"):
        raise InputError('chi-square merging follows no `trend`. Remove it, or use `method = "optimal"`.')
    if treatment in ("linear", "spline") and merged.missing == "riskiest":
        raise InputError('a linear feature has no riskiest bin. Set its `missing` to "separate" or "merge".')
    automatic = not manual and (treatment == "bins" or (treatment == "dummies" and asks_for_bins))
    categorical = is_code or (treatment == "dummies" and not automatic and own.breaks is None)
    return FeaturePlan(name, input, treatment, categorical, automatic, merged, named)
