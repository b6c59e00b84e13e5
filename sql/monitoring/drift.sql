-- name = "drift"
-- holds = "Population stability of the score and of each feature, against the rows of the fit."
-- grain = "summary"
-- inputs = ["drift_counts", "training_bins"]
-- [columns]
-- n = "Weighted number of rows. Once rows have arrived since the fit, new stands for those alone."
WITH marked AS (
  SELECT *, $group AS part, CASE WHEN $of_applicants THEN 1 ELSE 0 END AS of_applicants
  FROM model.drift_counts
), today AS (
  /* The rows that had no outcome at the fit are new too, but they are no arrivals, and would pass for drift. */
  SELECT part, of_applicants, feature, bin, SUM($counted) AS n, SUM($variance) AS variance
  FROM (SELECT *, MAX(of_applicants) OVER (PARTITION BY part) AS has_applicants FROM marked) AS flagged
  WHERE of_applicants = has_applicants
  GROUP BY part, of_applicants, feature, bin
), parts AS (
  SELECT part, of_applicants, feature, SUM(n) AS size, SUM(n) * (SUM(n) / NULLIF(SUM(variance), 0)) AS effective_n
  FROM today
  GROUP BY part, of_applicants, feature
  HAVING SUM(n) > 0
), sized AS (
  SELECT
    parts.*,
    COALESCE(today.n, 0e0) / parts.size AS actual,
    baseline.n + parts.of_applicants * baseline.unknown_n AS at_fit,
    baseline.expected_n + parts.of_applicants * baseline.unknown_n AS as_new,
    CASE WHEN parts.of_applicants = 1 THEN $applicants_n ELSE $training_n END AS fit_n
  FROM parts
  JOIN baseline ON baseline.feature = parts.feature
  LEFT JOIN today ON today.part = parts.part AND today.feature = parts.feature AND today.bin = baseline.bin
), shares AS (
  SELECT
    *,
    at_fit / SUM(at_fit) OVER (PARTITION BY part, feature) AS expected,
    as_new / SUM(at_fit) OVER (PARTITION BY part, feature) AS if_new
  FROM sized
), cells AS (
  /* In the PSI, an empty cell counts as half a row. One that is empty on both sides adds nothing. */
  SELECT
    *,
    COALESCE(NULLIF(actual, 0), 0.5e0 / effective_n) AS some_actual,
    COALESCE(NULLIF(expected, 0), 0.5e0 / fit_n) AS some_expected,
    (effective_n * actual + fit_n * unchanged) / (effective_n + fit_n) AS pooled
  FROM (SELECT *, CASE WHEN $is_training THEN expected ELSE if_new END AS unchanged FROM shares) AS compared
  WHERE actual + expected + unchanged > 0
), tests AS (
  SELECT
    part,
    feature,
    size,
    effective_n,
    fit_n,
    of_applicants,
    SUM(CASE WHEN actual + expected > 0 THEN (some_actual - some_expected) * LN(some_actual / some_expected) END) AS psi,
    /* The likelihood ratio that both samples come from one population. */
    2 * SUM(
      CASE WHEN actual > 0 THEN effective_n * actual * LN(actual / pooled) ELSE 0e0 END
      + CASE WHEN unchanged > 0 THEN fit_n * unchanged * LN(unchanged / pooled) ELSE 0e0 END
    ) AS statistic,
    GREATEST(COUNT(*) - 1e0, 1e0) AS df
  FROM cells
  GROUP BY part, feature, size, effective_n, fit_n, of_applicants
), judged AS (
  /* Wilson and Hilferty's point of the chi-square distribution. */
  SELECT *, df * POWER(1 - 2e0 / (9e0 * df) + $z * SQRT(2e0 / (9e0 * df)), 3) AS critical
  FROM tests
)
SELECT
  $result,
  feature,
  psi,
  size AS n,
  effective_n,
  critical / effective_n + critical / fit_n AS chance_psi,
  statistic > critical AS is_significant,
  CASE WHEN of_applicants = 1 THEN 'applicants' ELSE 'training rows' END AS compared_with
FROM judged
