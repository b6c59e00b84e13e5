-- name = "projections"
-- holds = "Every variant's forecast. The class (default) adds up the default classes."
-- grain = "summary"
-- role = "working"
-- inputs = ["variants", "starts", "cohorts", "entrants", "matrices", "age_matrices", "ages", "states"]
-- [columns]
-- type = "base, scenario, segment or backtest."
-- low = "Lower end of the 95% interval."
-- high = "Upper end of the 95% interval."
WITH groupings AS (
  SELECT position AS member, position, state
  FROM model.states
  UNION ALL
  SELECT position, 0, $in_default
  FROM model.states
  WHERE is_default
), grouped AS (
  SELECT
    paths.variant,
    paths.step,
    paths.origin,
    groupings.position,
    groupings.state,
    SUM(paths.chance) AS chance,
    SUM(SUM(CASE WHEN groupings.position > 0 THEN paths.chance ELSE 0e0 END))
      OVER (PARTITION BY paths.variant, paths.step, paths.origin) AS stays
  FROM paths
  JOIN groupings ON groupings.member = paths.position
  WHERE paths.step > 0
  GROUP BY paths.variant, paths.step, paths.origin, groupings.position, groupings.state
), moments AS (
  /* Entrants, who have no row in `today`, are Poisson, and today's accounts multinomial. */
  SELECT
    grouped.variant,
    grouped.step,
    grouped.position,
    grouped.state,
    MAX(today.elapsed) AS elapsed,
    MAX(today.warnings) AS warnings,
    SUM(CASE WHEN today.origin IS NULL THEN chance ELSE n * chance END) AS expected,
    GREATEST(SUM(CASE WHEN today.origin IS NULL THEN chance ELSE n * chance * (1 - chance) END), 0e0) AS variance,
    SUM(CASE WHEN today.origin IS NULL THEN chance ELSE n * chance * (1 - chance) * (1 - 2 * chance) END) AS third_moment,
    SUM(CASE WHEN today.origin IS NULL THEN chance ELSE n * chance * (1 - stays) END) AS covariance,
    NULLIF(SUM(CASE WHEN today.origin IS NULL THEN stays ELSE n * stays END), 0) AS total,
    SUM(CASE WHEN today.origin IS NULL THEN stays ELSE n * stays * (1 - stays) END) AS total_variance
  FROM grouped
  LEFT JOIN today ON today.variant = grouped.variant AND today.origin = grouped.origin
  GROUP BY grouped.variant, grouped.step, grouped.position, grouped.state
), ahead AS (
  SELECT
    *,
    expected / total AS share,
    1.959963984540054e0 * SQRT(variance) AS margin,
    /* Small counts are skewed. Cornish and Fisher's shift, kept within one standard deviation, allows for that. */
    CASE
      WHEN variance > 0
      THEN LEAST(GREATEST(0.4735764701156873e0 * third_moment / variance, -SQRT(variance)), SQRT(variance))
      ELSE 0e0
    END AS shift,
    1.959963984540054e0
      * SQRT(GREATEST(variance - 2 * covariance * expected / total + total_variance * POWER(expected / total, 2), 0e0))
      / total AS share_margin
  FROM moments
), bounded AS (
  SELECT
    *,
    LEAST(GREATEST(shift * (1 - share) / total, -share_margin / 2), share_margin / 2) AS share_shift
  FROM ahead
)
SELECT
  ahead.variant,
  variants.type,
  variants.name,
  ahead.step,
  $period AS period,
  ahead.position,
  ahead.state,
  ahead.expected,
  GREATEST(ahead.expected + ahead.shift - ahead.margin, 0e0) AS low,
  ahead.expected + ahead.shift + ahead.margin AS high,
  ahead.share,
  CASE WHEN ahead.total > 0 THEN GREATEST(ahead.share + ahead.share_shift - ahead.share_margin, 0e0) END AS share_low,
  CASE WHEN ahead.total > 0 THEN LEAST(ahead.share + ahead.share_shift + ahead.share_margin, 1e0) END AS share_high,
  ahead.variance,
  ahead.warnings,
  $date AS period_date
FROM bounded AS ahead
JOIN model.variants AS variants ON variants.variant = ahead.variant
