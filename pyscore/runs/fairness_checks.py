"""Sets up `fairness`, keeps its column out of the model, and notes features that are named like such a column."""

from collections.abc import Mapping

from pyscore.compile import syntax, terms
from pyscore.compile.derive import columns_read
from pyscore.compile.fairness import Segments, add_fairness
from pyscore.compile.views import Compiled
from pyscore.errors import InputError, find_name, listing, loosely, plain, words_of
from pyscore.findings import Finding
from pyscore.fit.data.table import ColumnType
from pyscore.messages import Message
from pyscore.model.terms import watched
from pyscore.model.training_distribution import Reference
from pyscore.runs.active_model import ActiveModel
from pyscore.warehouse.relation import Relation

_MAX_SEGMENTS = 50
# The words that name a protected characteristic, in English and in Portuguese.
_PROTECTED = {
    *("sex", "gender", "male", "female", "race", "ethnicity", "ethnic", "religion", "marital", "married"),
    *("nationality", "disability", "pregnant", "sexo", "genero", "gênero", "raca", "raça", "etnia", "religiao"),
    *("religião", "nacionalidade", "deficiencia", "deficiência"),
}


def _segments(active: ActiveModel, types: Mapping[str, ColumnType]) -> Segments:
    settings = active.operations.fairness
    assert settings is not None
    by = find_name(settings.by, list(types), "column")
    reference = None if settings.reference is None else plain(settings.reference).strip()
    return Segments(by, "number" if types[by] == "number" else "text", reference, active.model.weight_column())


def add_fairness_of(active: ActiveModel, compiled: Compiled, types: Mapping[str, ColumnType]) -> None:
    """Add the views of fairness. Refuse a model that decides nothing, or that scores by or shows the segment."""
    segments = _segments(active, types)
    scorer = active.scorer or active
    if not active.tags.decides:
        raise InputError("`fairness` compares decisions, and this model makes none. Move it to one that does.")
    if loosely(segments.column) in map(loosely, columns_read(scorer.stored.derive, scorer.model.scoring_inputs())):
        raise InputError(
            f"version {scorer.stored.version} of '{scorer.stored.name}' scores by "
            f"'{segments.column}', which `fairness.by` "
            "must never be a feature of. Take it out of the features, and run `pyscore build`."
        )
    if segments.column in active.model.key:
        raise InputError(
            f"'{segments.column}' is in the key, so it would reach every row's view. Choose another `key`."
        )
    features = Reference.model_validate(scorer.stored.reference).terms if scorer.stored.reference else []
    add_fairness(compiled, active.model.source or "", segments, features)


def check_segments(active: ActiveModel, relation: Relation) -> None:
    """Refuse a column with too many segments, or without the reference segment."""
    segments = _segments(active, relation.types)
    label = syntax.named(syntax.formula("LOWER($x)", x=terms.group_label(segments.column, segments.input)), "segment")
    found = relation.fetch(relation.select(label).distinct().limit(_MAX_SEGMENTS + 1)).column(0).to_pylist()
    if len(found) > _MAX_SEGMENTS:
        raise InputError(f"`fairness.by` makes over {_MAX_SEGMENTS} segments. Band it with the source's `derive`.")
    if segments.reference is not None and segments.reference.lower() not in found:
        raise InputError(
            f"no row has the `fairness.reference` '{segments.reference}'. Choose from {listing(sorted(found))}."
        )


def protected_features(active: ActiveModel) -> list[Finding]:
    """Note each feature of a deciding model that is named like sex, race or another protected characteristic."""
    if active.scorer is not None or not active.tags.decides:  # a policy's model reports its own
        return []
    return [
        Finding.note(
            Message(
                "protected_feature",
                "{feature} is named like a characteristic that fair-lending laws protect, and the model scores by it. "
                "Check that you may, or leave it out and compare decisions by it with `fairness`.",
                feature=term.feature,
            ),
            term.feature,
        )
        for term in watched(active.model.terms())
        if _PROTECTED.intersection(words_of(term.feature))
    ]
