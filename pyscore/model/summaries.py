"""What a fit found, kept for the views that describe it."""

from typing import Literal

from pyscore.model.base import InputType, Record

CALIBRATION = "(calibration)"


class Coefficient(Record):
    """One estimate of a fit. `level` names its dummy or knot, and `part` its predictor where there are several."""

    feature: str
    level: str | None = None
    estimate: float
    std_error: float | None = None
    wrong_sign: bool = False
    part: str | None = None
    # A positive parameter is tested against 1, and gets its interval, on the log scale; a fraction on the log-odds.
    bounds: Literal["positive", "fraction"] | None = None
    # Set where the dispersion was estimated, so that Student's t applies.
    df: float | None = None


class FeatureTest(Record):
    """The Wald and likelihood-ratio statistics of a whole feature, and its variance inflation factor."""

    feature: str
    df: float
    wald: float
    likelihood_ratio: float | None
    vif: float


class Smooth(Record):
    """A spline's effect curve, and the test of whether it bends."""

    feature: str
    part: str | None
    edf: float
    chi_square: float
    df: float
    x: list[float]
    effect: list[float]
    error: list[float]
    # The straight line nearest to the effect over the training rows, which is 0 at `centre`.
    slope: float | None = None
    slope_error: float | None = None
    centre: float = 0.0


class Correlations(Record):
    """The correlations of the design's columns in the training rows.

    Each of `pairs` has two positions in `columns` and their correlation.
    """

    columns: list[tuple[str, str | None]] = []
    pairs: list[tuple[int, int, float]] = []


class PairTest(Record):
    """A score test of whether the fit leaves a pattern in the cells of two features."""

    feature: str
    other_feature: str
    chi_square: float
    df: int


class SelectionStep(Record):
    """One step of feature selection: its start, an addition or a drop, with the fit that resulted."""

    action: str
    feature: str | None
    parameters: float
    log_likelihood: float
    criterion: float
    p_value: float | None
    level: str | None = None
    # The test against the model with all the features. None for that model itself, or if it cannot be fitted.
    full_likelihood_ratio: float | None = None
    full_df: float | None = None


class FitStatistics(Record):
    """The size and likelihood of a fit.

    `n`, `events` and `excluded` are sums of weights, and the `_rows` are counts.
    """

    n: float
    events: float | None
    n_rows: int
    excluded: float
    excluded_rows: int
    log_likelihood: float | None = None
    null_log_likelihood: float | None = None
    parameters: float = 0
    iterations: int = 0
    # The whole model against one with no features, where the likelihood is that of the rows themselves.
    likelihood_ratio: float | None = None
    lr_df: float | None = None


class Band(Record):
    """A range of a feature's values that holds about a twentieth of the training rows, with its counts."""

    low: float | None
    high: float | None
    n: float
    events: float


class FeatureSummary(Record):
    """A column that was considered, as it stood in the training rows."""

    feature: str
    input: InputType | None = None
    left_out: str | None = None
    missing_share: float | None = None
    minimum: float | None = None
    median: float | None = None
    maximum: float | None = None
    categories: int | None = None
    trend: str | None = None
    twentieths: list[Band] = []
