-- name = "metrics_by_period"
-- holds = "Ranking and calibration in each period, on the outcomes known so far."
-- grain = "summary"
-- inputs = ["outcomes", "watched"]
-- [columns]
-- known_share = "Share of the rows whose outcome is known."
-- is_mature = "False for the latest `maturity` periods; without that setting, where far fewer outcomes are known than elsewhere."
WITH counted AS (
  SELECT
    sample,
    period,
    SUM(goods + events) AS known,
    SUM(weight) AS size,
    CASE WHEN COUNT(*) >= $stray * AVG(CASE WHEN period <> '(missing)' THEN COUNT(*) END) OVER () THEN 1 ELSE 0 END AS is_counted
  FROM period_counts
  GROUP BY sample, period
), numbered AS (
  /* As in `outcomes`, a stray period makes no other older, and a row with no period is never mature. */
  SELECT
    *,
    CASE WHEN period = '(missing)' THEN 1 ELSE 1 - is_counted + SUM(is_counted) OVER (ORDER BY $period_order DESC NULLS LAST) END AS age
  FROM counted
), sizes AS (
  /* A quarter or a year is as young as its latest month. */
  SELECT sample AS period, SUM(known) / NULLIF(SUM(size), 0) AS known_share, MIN(age) AS age
  FROM numbered
  GROUP BY sample
), aged AS (
  SELECT
    period,
    known_share,
    COALESCE(age > CAST($maturity AS INT), known_share >= 0.9e0 * MAX(known_share) OVER (), FALSE) AS is_mature
  FROM sizes
)
SELECT
  period,
  known_share,
  n,
  events,
  auc,
  gini,
  ks,
  brier,
  event_rate,
  mean_pd,
  population_event_rate,
  population_mean_pd,
  is_mature
FROM aged
LEFT JOIN measures ON measures.sample = aged.period AND (aged.is_mature OR CAST($maturity AS INT) IS NULL)
