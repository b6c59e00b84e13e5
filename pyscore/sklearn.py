"""A scorecard as a scikit-learn classifier. It needs the extra `sklearn`."""

import copy
import inspect
import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyscore.loaded import LoadedModel
from pyscore.runs.in_memory import fit_in_memory
from pyscore.settings.kinds import settings_class
from pyscore.settings.project import FILE_NAME, project_of

try:
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError("pyscore.sklearn needs scikit-learn 1.6. Install pyscore with the extra `sklearn`.") from error

_NAME = "scorecard"
_TARGET = "pyscore_target"
_WEIGHT = "pyscore_weight"
# The arguments of `fit` stand for the first of these, and the others need a project.
_NO_PARAMETERS = ("kind", "source", "target", "bad", "good", "weight", "origin", "rejects")
_PARAMETERS = [
    *(name for name in settings_class(_NAME).users_fields() if name not in _NO_PARAMETERS),
    "grades",
    "reasons",
]


class Scorecard(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Bins each column, and fits a logit on the weights of evidence. The later of the two classes is the bad one.

    The parameters are a scorecard's settings, as in `Scorecard(binning={"max_bins": 5}, cutoff=0.2)`. None leaves one
    at its default, but no rows are held out unless `test_share` or `test` says so.

    After `fit`, `model_` is as from `pyscore.load`, and `findings_` has the notes and warnings.
    """

    def __init__(self, **settings: Any) -> None:
        if unknown := [name for name in settings if name not in _PARAMETERS]:
            raise TypeError(f"there is no parameter '{unknown[0]}'. {settings_class(_NAME).hint_for(unknown[0])}")
        for name in _PARAMETERS:
            setattr(self, name, settings.get(name))

    # scikit-learn reads the parameters from here.
    __init__.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD),
            *(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in _PARAMETERS),
        ]
    )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit on a frame or an array, whose columns may hold numbers, text and gaps."""
        rows = self._rows(X, reset=True)
        y = column_or_1d(y, warn=True)
        check_consistent_length(rows, y, sample_weight)
        check_classification_targets(y)
        self.classes_, is_bad = np.unique(y, return_inverse=True)
        if len(self.classes_) != 2:
            raise ValueError(f"Only binary classification is supported, and y has {len(self.classes_)} class(es).")
        settings = {name: copy.deepcopy(value) for name, value in self.get_params().items() if value is not None}
        settings = ({} if "test" in settings else {"test_share": 0}) | settings
        settings |= {"kind": _NAME, "source": "rows", "target": _TARGET, "bad": 1}
        rows = rows.assign(**{_TARGET: is_bad})
        if sample_weight is not None:
            rows = rows.assign(**{_WEIGHT: np.asarray(sample_weight, float)})
            settings["weight"] = _WEIGHT
        project = project_of({"sources": {"rows": {"path": "X"}}, "models": {_NAME: settings}}, Path(FILE_NAME))
        active, self.findings_ = fit_in_memory(replace(project, frames={"rows": rows}), _NAME)
        self.model_ = LoadedModel(active)
        for finding in self.findings_:
            if finding.is_warning:
                warnings.warn(finding.message, stacklevel=2)
        return self

    def _rows(self, X: Any, reset: bool) -> pd.DataFrame:
        """Return X as a DataFrame whose index is no column. An array's columns are x0, x1 and so on."""
        if not hasattr(X, "columns"):
            X = validate_data(self, X, reset=reset, dtype=None, ensure_all_finite=False)
        else:
            validate_data(self, X, reset=reset, skip_check_array=True)
        names = getattr(self, "feature_names_in_", [f"x{n}" for n in range(self.n_features_in_)])
        frame = X.to_pandas() if hasattr(X, "to_pandas") else pd.DataFrame(X)
        return frame.set_axis(list(names), axis="columns").reset_index(drop=True).infer_objects()

    def _scores(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        return self.model_.score(self._rows(X, reset=False), reasons=False)

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Return each row's chance of the good class, and its PD."""
        chance = self._scores(X)["pd"].to_numpy(float)
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the bad class where the PD is over a half, or where `cutoff` or `decision` declines if one is set."""
        scores = self._scores(X)
        decides = self.cutoff is not None or self.decision is not None
        is_bad = scores["decision"] == "decline" if decides else scores["pd"] > 0.5
        return self.classes_[is_bad.to_numpy(int)]

    def sql(self, table: str, key: str | Sequence[str] = (), dialect: str | None = None) -> str:
        """Return the query that scores a table of yours, in DuckDB's SQL by default. It keeps the `key` columns."""
        check_is_fitted(self)
        return self.model_.sql(table, key, dialect)

    def export(self, out: str | PathLike[str]) -> None:
        """Write the model as JSON, for `pyscore.load` or `pyscore import`."""
        check_is_fitted(self)
        Path(out).write_text(self.model_.to_json(), encoding="utf-8")
