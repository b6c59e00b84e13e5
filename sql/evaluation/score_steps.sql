-- name = "score_steps"
-- holds = "Each distinct risk among known outcomes, with the counts if it and all riskier rows are classed bad."
-- grain = "summary"
-- role = "working"
-- published = false
-- inputs = ["score_counts"]
-- [columns]
-- all_events = "Weighted number of bad rows in the whole sample."
-- all_goods = "Weighted number of good rows in the whole sample."
WITH steps AS (
  SELECT
    sample,
    risk,
    MIN(pd) AS pd,
    MAX(score) AS score,
    SUM(goods) AS goods,
    SUM(events) AS events,
    SUM(population_goods) AS population_goods,
    SUM(population_events) AS population_events,
    CAST($design_effect AS DOUBLE) AS design_effect,
    CAST($auc_design_effect AS DOUBLE) AS auc_design_effect
  FROM model.score_counts
  WHERE goods + events > 0 AND risk IS NOT NULL
  GROUP BY sample, risk
)
SELECT
  sample,
  risk,
  pd,
  score,
  goods,
  events,
  SUM(events) OVER this_and_riskier AS tp,
  SUM(goods) OVER this_and_riskier AS fp,
  /* Summed, not subtracted from a total, so that an empty side is exactly zero. */
  COALESCE(SUM(events) OVER safer, 0e0) AS fn,
  COALESCE(SUM(goods) OVER safer, 0e0) AS tn,
  SUM(events) OVER (PARTITION BY sample) AS all_events,
  SUM(goods) OVER (PARTITION BY sample) AS all_goods,
  population_goods,
  population_events,
  design_effect,
  auc_design_effect
FROM steps
WINDOW
  this_and_riskier AS (PARTITION BY sample ORDER BY risk DESC ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW),
  safer AS (PARTITION BY sample ORDER BY risk ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
