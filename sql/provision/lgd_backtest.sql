-- name = "lgd_backtest"
-- holds = "The LGD that was booked for loans before they defaulted, and the LGD of their workouts."
-- grain = "summary"
-- inputs = ["closings"]
-- [columns]
-- default_year = "The year of the defaults."
-- n_defaults = "The workouts of loans that a closing of the twelve months before showed in stage 1 or 2."
-- n_finished = "Those that are finished. The others are completed from the recovery curve."
-- expected_lgd = "Their mean LGD at the last such closing."
-- realised_lgd = "The mean LGD of their workouts."
-- t = "The difference, in standard errors. Only finished workouts count as evidence. NULL under 20 of them."
-- verdict = "too low or too high, of the LGD that was booked, at 99%; as expected; or NULL where `t` is."
WITH workouts AS (
  SELECT row_key, $month AS ":default_month", "lgd" AS ":realised", "is_open" AS ":is_open"
  FROM model.workouts
), matched AS (
  SELECT ":default_month", ":realised", ":is_open", ARG_MAX(lgd, closed_on) AS ":booked"
  FROM model.closings AS closings
  JOIN workouts USING (row_key)
  WHERE stage < 3 AND exposure > 0 AND ":default_month" - (12 * YEAR(closed_on) + MONTH(closed_on) - 1) BETWEEN 1 AND 12
  GROUP BY row_key, ":default_month", ":realised", ":is_open"
), years AS (
  SELECT
    ":default_month" // 12 AS default_year,
    COUNT(*) AS n_defaults,
    COUNT(CASE WHEN ":is_open" = 0 THEN 1 END) AS n_finished,
    AVG(":booked") AS expected_lgd,
    AVG(":realised") AS realised_lgd,
    STDDEV_SAMP(CASE WHEN ":is_open" = 0 THEN ":realised" - ":booked" END) AS spread
  FROM matched
  GROUP BY 1
), tested AS (
  /* The floor on the spread keeps rounding from deciding where all loans lose alike. */
  SELECT *, CASE WHEN n_finished >= 20 THEN (realised_lgd - expected_lgd) * SQRT(n_finished) / GREATEST(spread, 1e-6) END AS t
  FROM years
)
SELECT
  default_year,
  n_defaults,
  n_finished,
  expected_lgd,
  realised_lgd,
  t,
  /* The 99.5% quantile of Student's t, by its expansion in the degrees of freedom, to three digits. */
  CASE
    WHEN ABS(t) <= 2.5758e0 + 4.9166e0 / (n_finished - 1) + 8.835e0 / POWER(n_finished - 1, 2) THEN 'as expected'
    WHEN t > 0 THEN 'too low'
    WHEN t < 0 THEN 'too high'
  END AS verdict
FROM tested
