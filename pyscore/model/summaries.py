"""What a fit found, kept for the views that describe it."""

from pyscore.model.base import InputType, Record


class Coefficient(Record):
    feature: str
    level: str | None = None
    estimate: float
    std_error: float | None = None
    wrong_sign: bool = False
    part: str | None = None
    # A parameter that must be positive is tested, against 1, and bounded on the log scale.
    positive: bool = False


class SelectionStep(Record):
    action: str
    feature: str | None
    parameters: int
    log_likelihood: float
    criterion: float
    p_value: float | None


class FitStatistics(Record):
    n: float
    events: float | None
    n_rows: int
    excluded: float
    excluded_rows: int
    log_likelihood: float | None = None
    null_log_likelihood: float | None = None
    parameters: int = 0
    iterations: int = 0


class Band(Record):
    """About a twentieth of the training rows."""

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
