-- name = "outcomes"
-- holds = "Each row's score beside its sample, outcome and weight. All evaluation starts here."
-- grain = "row"
-- role = "working"
-- published = false
-- reused = true
-- inputs = ["scores"]
WITH placed AS (
  SELECT
    scores.row_key,
    $sample AS sample,
    observed.outcome,
    observed.weight,
    $risk AS risk,
    scores.pd,
    scores.score,
    scores.decile,
    scores.decision,
    scores.warnings
  FROM model.scores AS scores
  JOIN observed USING (row_key)
  LEFT JOIN model.fit_rows AS fit_rows USING (row_key)
)
SELECT
  row_key,
  sample,
  outcome,
  weight,
  risk,
  pd,
  score,
  decile,
  decision,
  warnings,
  weight * CASE outcome WHEN 1 THEN $per_bad WHEN 0 THEN $per_good ELSE 1e0 END AS population_weight
FROM placed
