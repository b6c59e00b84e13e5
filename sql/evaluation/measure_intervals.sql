-- name = "measure_intervals"
-- holds = "95% intervals for KS, for cumulative lift by decile, and for accuracy and MCC at the model's cut-off."
-- grain = "summary"
-- inputs = ["score_steps", "deciles", "confusion"]
-- [columns]
-- measure = "ks, cum_lift, accuracy or mcc."
-- estimate = "The measure, at the population's bad rate."
-- low = "Lower end of the 95% interval."
-- high = "Upper end of the 95% interval."
WITH two_by_two AS (
  SELECT sample, 'accuracy' AS measure, CAST(NULL AS INT) AS decile, tp, fp, fn, tn FROM model.confusion
  UNION ALL
  SELECT sample, 'mcc', CAST(NULL AS INT), tp, fp, fn, tn FROM model.confusion
  UNION ALL
  SELECT
    sample,
    'cum_lift',
    decile,
    SUM(events) OVER riskier,
    SUM(n - events) OVER riskier,
    COALESCE(SUM(events) OVER safer, 0e0),
    COALESCE(SUM(n - events) OVER safer, 0e0)
  FROM model.deciles
  WINDOW
    riskier AS (PARTITION BY sample ORDER BY decile),
    safer AS (PARTITION BY sample ORDER BY decile ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING)
), repeats AS (
  SELECT sample, MAX(design_effect) AS design_effect FROM model.score_steps GROUP BY sample
), cells AS (
  /* At the population's bad rate. A cell's variance is its count times the square of what a row stands for. */
  SELECT
    sample,
    measure,
    decile,
    tp * $per_bad AS a,
    fp * $per_good AS b,
    fn * $per_bad AS c,
    tn * $per_good AS d,
    (tp + fn) * $per_bad + (fp + tn) * $per_good AS n,
    $per_bad AS per_bad,
    $per_good AS per_good,
    design_effect
  FROM two_by_two
  JOIN repeats USING (sample)
  WHERE tp + fn > 0 AND fp + tn > 0
), measured AS (
  SELECT
    *,
    NULLIF(SQRT((a + b) * (a + c) * (d + b) * (d + c)), 0) AS root,
    CASE measure
      WHEN 'accuracy' THEN (a + d) / n
      WHEN 'mcc' THEN (a * d - b * c) / NULLIF(SQRT((a + b) * (a + c) * (d + b) * (d + c)), 0)
      ELSE a * n / NULLIF((a + b) * (a + c), 0)
    END AS estimate
  FROM cells
), spread AS (
  /* The delta method: of accuracy and MCC themselves, and of the log of lift. */
  SELECT
    sample,
    measure,
    decile,
    estimate,
    n,
    design_effect,
    design_effect * CASE
      WHEN measure = 'accuracy'
      THEN ((a * per_bad + d * per_good) * POWER(1 - estimate, 2) + (c * per_bad + b * per_good) * POWER(estimate, 2)) / (n * n)
      WHEN measure = 'mcc' AND root > 0
      THEN a * per_bad * POWER(d / root - estimate / 2 * (1 / (a + b) + 1 / (a + c)), 2)
        + b * per_good * POWER(c / root + estimate / 2 * (1 / (a + b) + 1 / (d + b)), 2)
        + c * per_bad * POWER(b / root + estimate / 2 * (1 / (a + c) + 1 / (d + c)), 2)
        + d * per_good * POWER(a / root - estimate / 2 * (1 / (d + b) + 1 / (d + c)), 2)
      WHEN measure = 'cum_lift' AND a > 0
      THEN a * per_bad * POWER(1 / a - 1 / (a + b) - 1 / (a + c) + 1 / n, 2)
        + b * per_good * POWER(1 / n - 1 / (a + b), 2)
        + c * per_bad * POWER(1 / n - 1 / (a + c), 2)
        + d * per_good / (n * n)
    END AS variance
  FROM measured
), centred AS (
  SELECT
    *,
    1.959963984540054e0 * SQRT(variance) AS margin,
    /* Wilson's z squared over the effective number of rows. */
    3.841458820694124e0 * COALESCE(variance / NULLIF(estimate * (1 - estimate), 0), design_effect / n) AS pull
  FROM spread
), bounded AS (
  SELECT
    *,
    CASE WHEN measure = 'accuracy' THEN SQRT(ABS(pull * (estimate * (1 - estimate) + pull / 4))) END AS wilson,
    /* On Fisher's scale, where the odds (1 + MCC) / (1 - MCC) are multiplied. */
    CASE WHEN measure = 'mcc' AND ABS(estimate) < 0.999999e0 THEN EXP(LEAST(2 * margin / (1 - estimate * estimate), 50e0)) END AS fisher
  FROM centred
), gaps AS (
  SELECT sample, risk, all_events, all_goods, auc_design_effect, LEAST(tp / all_events, 1e0) AS bads, LEAST(fp / all_goods, 1e0) AS goods
  FROM model.score_steps
  WHERE all_events > 0 AND all_goods > 0
), widest AS (
  SELECT sample, MAX(ABS(bads - goods)) AS ks, COUNT(*) AS steps
  FROM gaps
  GROUP BY sample
), distances AS (
  SELECT
    widest.sample,
    ks,
    1.959963984540054e0 * SQRT(MAX(auc_design_effect) * MAX(bads * (1 - bads) / all_events + goods * (1 - goods) / all_goods)) AS margin,
    /* The widest of many gaps is too wide: Groeneboom's mean, at the curvature of two normal classes. */
    CASE
      WHEN steps > 20 AND ks > 0
      THEN LEAST(POWER(0.16e0 * ABS(1 - ks * ks) / ks * POWER(MAX(auc_design_effect) * MAX(1 / all_events + 1 / all_goods), 2), 1e0 / 3), ks)
      ELSE 0e0
    END AS excess
  FROM widest
  JOIN gaps ON gaps.sample = widest.sample AND ABS(bads - goods) >= ks - 1e-12
  GROUP BY widest.sample, ks, steps
)
SELECT
  sample,
  measure,
  decile,
  estimate,
  CASE measure
    WHEN 'accuracy' THEN (estimate + pull / 2 - wilson) / (1 + pull)
    WHEN 'mcc' THEN 1 - 2 * (1 - estimate) / (1 - estimate + (1 + estimate) / fisher)
    ELSE estimate * EXP(-margin)
  END AS low,
  CASE measure
    WHEN 'accuracy' THEN (estimate + pull / 2 + wilson) / (1 + pull)
    WHEN 'mcc' THEN 1 - 2 * (1 - estimate) / (1 - estimate + (1 + estimate) * fisher)
    ELSE estimate * EXP(margin)
  END AS high
FROM bounded
UNION ALL
SELECT
  sample,
  'ks',
  CAST(NULL AS INT),
  ks,
  CASE WHEN margin > 0 THEN GREATEST(ks - excess - margin, 0e0) END,
  CASE WHEN margin > 0 THEN LEAST(GREATEST(ks - excess + margin, ks), 1e0) END
FROM distances
