-- name = "history_scores"
-- holds = "One row per subject: its risk averaged over its history, each row weighted by its length."
-- grain = "row"
-- reused = true
-- inputs = ["scores"]
-- [columns]
-- risk_score = "exp of the time-weighted mean linear predictor. Higher is riskier."
-- observed_time = "Total length of the subject's rows."
WITH stays AS (
  SELECT
    observed.subject,
    observed.time,
    observed.time - COALESCE(observed.entry, 0e0) AS length,
    observed.event,
    observed.weight,
    scores.linear_predictor,
    $sample AS sample
  FROM model.scores AS scores
  JOIN observed USING (row_key)
  LEFT JOIN model.fit_rows AS fit_rows USING (row_key)
  WHERE observed.time IS NOT NULL
), subjects AS (
  SELECT
    subject,
    /* Later rows are new, and a subject keeps the sample of those that the fit saw. */
    COALESCE(MAX(NULLIF(sample, 'new')), 'new') AS sample,
    SUM(length) AS observed_time,
    SUM(length * linear_predictor) / NULLIF(SUM(length), 0) AS linear_predictor,
    MAX(event) AS outcome,
    MIN_BY(weight, time) AS weight
  FROM stays
  GROUP BY subject
), scored AS (
  SELECT
    *,
    EXP(CASE WHEN linear_predictor > 700 THEN 700e0 WHEN linear_predictor < -700 THEN -700e0 ELSE linear_predictor END) AS risk_score
  FROM subjects
)
SELECT
  $subject,
  risk_score,
  linear_predictor,
  $decision AS decision,
  sample,
  observed_time,
  outcome,
  weight
FROM scored
