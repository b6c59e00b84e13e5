WITH today AS (
  SELECT $group AS part, feature, bin, SUM(n) AS n
  FROM model.drift_counts
  GROUP BY $group, feature, bin
), parts AS (
  SELECT part, feature, SUM(n) AS size
  FROM today
  GROUP BY part, feature
  HAVING SUM(n) > 0
), shares AS (
  /* An empty cell counts as half a row. One that is empty on both sides adds nothing. */
  SELECT
    parts.part,
    parts.feature,
    parts.size,
    COALESCE(today.n, 0e0) + training.n > 0 AS is_used,
    COALESCE(NULLIF(today.n, 0), 0.5e0) / parts.size AS actual,
    COALESCE(NULLIF(training.n, 0), 0.5e0) / SUM(training.n) OVER (PARTITION BY parts.part, parts.feature) AS expected
  FROM parts
  JOIN model.training_bins AS training ON training.feature = parts.feature
  LEFT JOIN today ON today.part = parts.part AND today.feature = parts.feature AND today.bin = training.bin
)
SELECT $result, feature, SUM((actual - expected) * LN(actual / expected)) AS psi, size AS n
FROM shares
WHERE is_used
GROUP BY part, feature, size
