-- What is copied from an engine in the place of a `score_counts` that is too long.
/* `score_counts` in fewer rows. Deciles and decisions are never merged, so their tables stay exact. */
WITH rounded AS (
  SELECT *, ROUND(risk, $decimals) AS step, goods + events AS known
  FROM model.score_counts
)
SELECT
  sample,
  step AS risk,
  decision,
  COALESCE(SUM(known * pd) / NULLIF(SUM(known), 0), MIN(pd)) AS pd,
  MAX(score) AS score,
  decile,
  SUM(goods) AS goods,
  SUM(events) AS events,
  SUM(unknown_outcome) AS unknown_outcome,
  CAST(SUM(n_rows) AS BIGINT) AS n_rows,
  CAST(SUM(warned_rows) AS BIGINT) AS warned_rows,
  SUM(effective_n) AS effective_n,
  SUM(population_goods) AS population_goods,
  SUM(population_events) AS population_events,
  SUM(grade_effective_n) AS grade_effective_n,
  SUM(applicants) AS applicants,
  MAX(design_effect) AS design_effect,
  MAX(auc_design_effect) AS auc_design_effect
FROM rounded
GROUP BY sample, step, decision, decile
