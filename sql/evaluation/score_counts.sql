-- name = "score_counts"
-- holds = "Rows with the same sample, risk and decision, counted together."
-- grain = "summary"
-- role = "working"
-- published = false
-- inputs = ["outcomes"]
-- [columns]
-- effective_n = "The number of independent, uncensored rows that would be as much evidence, in a test of a decile."
-- grade_effective_n = "The same in a test of a grade."
-- applicants = "Weighted number of rows, with or without an outcome, at the population's bad rate."
WITH tied AS (
  /* Risks that differ only by rounding are one step. */
  SELECT *, ROUND(risk, $decimals) AS tied_risk, CASE WHEN outcome IS NOT NULL THEN $evidence ELSE 0e0 END AS evidence
  FROM model.outcomes
), counted AS (
  SELECT
    sample,
    tied_risk AS risk,
    decision,
    MIN(pd) AS pd,
    MAX(score) AS score,
    MIN(decile) AS decile,
    SUM(CASE WHEN outcome = 0 THEN weight ELSE 0e0 END) AS goods,
    SUM(CASE WHEN outcome = 1 THEN weight ELSE 0e0 END) AS events,
    SUM(CASE WHEN outcome IS NULL THEN weight ELSE 0e0 END) AS unknown_outcome,
    COUNT(*) AS n_rows,
    COUNT(warnings) AS warned_rows,
    SUM(evidence / $decile_effect) AS effective_n,
    SUM(evidence / $grade_effect) AS grade_effective_n,
    SUM($applicants) AS applicants,
    CAST($design_effect AS DOUBLE) AS design_effect,
    CAST($auc_design_effect AS DOUBLE) AS auc_design_effect
  FROM tied
  GROUP BY sample, tied_risk, decision
)
SELECT
  sample,
  risk,
  decision,
  pd,
  score,
  decile,
  goods,
  events,
  unknown_outcome,
  n_rows,
  warned_rows,
  effective_n,
  goods * $per_good AS population_goods,
  events * $per_bad AS population_events,
  grade_effective_n,
  applicants,
  design_effect,
  auc_design_effect
FROM counted
