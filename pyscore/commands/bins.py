"""`bins`: a model's fitted bins, as the settings that give the same model."""

from dataclasses import replace
from typing import Any

import tomli_w

from pyscore.errors import InputError, loosely
from pyscore.model.regression import Regression
from pyscore.model.terms import Bin, Term
from pyscore.reports import parameters
from pyscore.reports.language import speaking
from pyscore.reports.pages import blocks_alone
from pyscore.reports.reader import Reader
from pyscore.runs.reporting import language_of, templates_of
from pyscore.runs.stored_models import active_model, read_store
from pyscore.settings.base import Value
from pyscore.settings.features import BINNED_BY, MISSING
from pyscore.settings.project import ProjectSettings
from pyscore.writers.toml_text import inline


def bins_as_html(project: ProjectSettings, name: str) -> str:
    """Return a model's tables and charts of bins, for a notebook."""
    with read_store(project) as (connection, store), speaking(language_of(project)):
        compiled = replace(active_model(project, store, name).compile(), is_unpublished=store.is_outdated)
        reader = Reader(connection, compiled)
        return blocks_alone(templates_of(project), name, parameters.bins(reader) if reader.has("bins") else [])


def bins_as_toml(project: ProjectSettings, name: str) -> str:
    """Return the tables that fix a model's bins as they were fitted, and leave out what it left out.

    They are under `feature` if the model has nothing there yet, and otherwise under `bins`, which can stand beside it.
    """
    with read_store(project) as (_, store):
        active = active_model(project, store, name)
    stored = active.stored
    model = active.model
    settings = stored.settings["model"]
    if "given" in settings or active.tags.is_composite:
        raise InputError(f"'{stored.name}' is given, boosted or an ensemble, so it has no one set of fitted bins.")
    binned = {term.feature: term for term in model.terms() if not (term.line or term.cross)}
    if not binned or not isinstance(model, Regression):
        raise InputError(f"'{stored.name}' has no binned feature. Name a scorecard.")
    written = {feature.casefold(): table for feature, table in settings.get("feature", {}).items()}
    today = project.models.get(stored.name)
    is_worded = active.operations.reasons is not None and active.operations.reasons.worded
    under = "bins" if written or is_worded or (today is not None and today.written("feature")) else "feature"
    is_shrunk = any(finding.code == "coefficients_shrunk" for finding in model.findings)
    tables = []
    for feature, term in binned.items():
        fixed = _settings_of(term, written.get(feature.casefold(), {}), settings)
        shrinkage = {"shrink_df": term.shrink_df} if is_shrunk and term.encoding == "woe" else {}
        tables.append(_table(stored.name, under, feature, fixed | shrinkage))
    in_use = {name for pair in settings.get("interactions", []) for name in map(loosely, pair)}
    in_use |= {loosely(term.feature) for term in model.terms()}
    tables += [
        f"# {' '.join(feature.left_out.split())}\n{_table(stored.name, under, feature.feature, {'exclude': True})}"
        for feature in model.features
        if feature.left_out and feature.input and loosely(feature.feature) not in in_use
    ]
    opening = (
        f"# The bins of {stored.name}, version {stored.version}.\n"
        f"# Add them at the end of pyscore.toml, in place of any earlier tables under {stored.name}.{under}.\n"
        "# The next build fits the points again, on that day's rows: see `pyscore plan --try` first.\n"
    )
    return "\n".join([opening, *tables])


def _settings_of(term: Term, written: dict[str, Any], model: dict[str, Any]) -> dict[str, Any]:
    shared = model.get("binning", {})
    feature_settings = {setting: value for setting, value in written.items() if setting not in BINNED_BY}
    special: list[Any] = []
    for level in term.bins:
        if level.type == "special":
            special.append(level.values[0])
        guests = {"range": level.values, "missing": level.values, "special": level.values[1:]}.get(level.type)
        if guests:
            special.append({"codes": guests, "with": _member(level, term)})
    if term.unseen_bin is None:
        feature_settings["breaks"] = term.breaks
    else:
        feature_settings["groups"] = [level.values for level in term.bins if level.type == "category"]
    if special or shared.get("special"):
        feature_settings["special"] = special
    if (host := term.bins[term.missing_bin]).type != "missing":
        feature_settings["missing"] = {"with": _member(host, term)}
    elif "missing" in shared:
        feature_settings["missing"] = "separate"
    if term.encoding == "woe" and (
        neutral := [_member(level, term) for level in term.bins if level.fallback and level.n]
    ):
        feature_settings["neutral"] = neutral
    return feature_settings


def _member(level: Bin, term: Term) -> Value:
    """Return a value that falls in a bin, by which a setting can name it."""
    if level.type != "range":
        return MISSING if level.type == "missing" else level.values[0]
    low = level.low if level.low is not None else (level.high or 0) - max(abs(level.high or 0), 1)
    high = level.high if level.high is not None else low + max(abs(low), 1)
    while low in term.codes:
        low = (low + high) / 2
    return low


def _table(model: str, under: str, feature: str, settings: dict[str, Any]) -> str:
    heading = tomli_w.dumps({"models": {model: {under: {feature: {}}}}})
    return heading + "".join(f"{setting} = {inline(value)}\n" for setting, value in settings.items())
