-- name = "watched"
-- holds = "Each row's sample, period, weight and risk, and whether it is among the latest to arrive."
-- grain = "row"
-- role = "working"
-- published = false
-- reused = true
-- inputs = ["scores"]
-- [columns]
-- weight = "The row's weight, scaled to the population's bad rate in train and test."
-- is_arrival = "True if the row was not in the source at the fit."
-- is_latest = "True if the row is in `latest_drift`."
-- variance = "What the row adds to the variance of a count."
WITH placed AS (
  /* Rows that were there at the fit are batch 0. Those that no run has seen yet are the newest. */
  SELECT
    described.row_key,
    described.period,
    described.weight,
    described.outcome,
    fit_rows.sample AS fit_sample,
    fit_rows.risk AS fit_risk,
    COALESCE(arrivals.arrival_batch, CASE WHEN fit_rows.sample IS NULL THEN 2147483647 ELSE 0 END) AS batch
  FROM described
  LEFT JOIN model.fit_rows AS fit_rows USING (row_key)
  LEFT JOIN model.arrivals AS arrivals USING (row_key)
), batches AS (
  SELECT batch, period, COUNT(*) >= $stray * MAX(COUNT(*)) OVER (PARTITION BY batch) AS is_sizeable
  FROM placed
  WHERE batch > 0
  GROUP BY batch, period
), latest AS (
  /* A stray period, as of a mistyped year, must not keep the rest of its batch from being judged. */
  SELECT period AS latest_period, batch AS latest_batch
  FROM batches
  WHERE is_sizeable
  ORDER BY batch DESC, $period_order DESC NULLS LAST
  LIMIT 1
), scored AS (
  SELECT
    scores.row_key,
    $sample AS sample,
    placed.period,
    placed.weight,
    placed.outcome,
    $risk AS risk,
    placed.batch > 0 AS is_arrival,
    placed.batch > 0 AND latest.latest_period IS NOT NULL AND ($by_period OR placed.batch = latest.latest_batch) AS is_latest
  FROM model.scores AS scores
  JOIN placed USING (row_key)
  LEFT JOIN latest ON latest.latest_period = placed.period
), scaled AS (
  SELECT *, CASE outcome WHEN 1 THEN $per_bad WHEN 0 THEN $per_good ELSE 1e0 END AS factor
  FROM scored
)
SELECT
  row_key,
  sample,
  period,
  weight * factor AS weight,
  risk,
  is_arrival,
  is_latest,
  $variance * factor * factor AS variance
FROM scaled
