-- A step of `validation`: Jeffreys's test of each grade, the AUC on grades, and the ECB's test of concentration.
WITH ranked AS (
  /* Grading loses some AUC. The fit's AUC is lowered by that: on its own rows if they are intact, else in training. */
  SELECT
    sample,
    by_grade.n,
    by_grade.auc,
    auc_at_fit - COALESCE(
      MAX(CASE WHEN sample = 'test' AND ABS(auc_tests.auc - auc_at_fit) < 1e-5 THEN auc_tests.auc - by_grade.auc END) OVER (),
      MAX(CASE WHEN sample = 'train' THEN auc_tests.auc - by_grade.auc END) OVER (),
      auc_tests.auc - by_grade.auc
    ) AS expected,
    SQRT(POWER(by_grade.auc_std_error, 2) + POWER(std_error_at_fit, 2)) AS std_error
  FROM grade_measures AS by_grade
  JOIN auc_tests USING (sample)
), spread AS (
  /* Rows with an outcome are set against the training rows, which all have one. A grade with no rows still counts. */
  SELECT sample, SUM(n) AS n, SQRT(ABS($grades * SUM(size * size) / POWER(SUM(size), 2) - 1)) AS variation
  FROM (SELECT sample, SUM(goods + events) AS n, SUM(population_goods + population_events) AS size FROM grade_counts GROUP BY sample, risk) AS sizes
  WHERE size > 0
  GROUP BY sample
), compared AS (
  SELECT *, MAX(CASE WHEN sample = 'train' THEN variation END) OVER () AS in_training
  FROM spread
), deviates AS (
  SELECT sample, 'auc_on_grades' AS test, n, auc AS observed, CASE WHEN std_error IS NOT NULL THEN expected END AS expected, CASE WHEN sample = 'new' THEN (expected - auc) / NULLIF(std_error, 0) END AS z
  FROM ranked
  UNION ALL
  SELECT
    sample,
    'concentration',
    n,
    variation,
    in_training,
    CASE WHEN sample <> 'train' THEN SQRT($grades - 1) * (variation - in_training) / NULLIF(variation * SQRT(0.5e0 + variation * variation), 0) END
  FROM compared
)
SELECT sample, test, CAST(NULL AS VARCHAR) AS subject, n, observed, expected, $normal_tail AS value
FROM deviates
UNION ALL
SELECT sample, 'grade_pd', grade, n, population_event_rate, population_mean_pd, jeffreys_p_value
FROM model.grades
WHERE n > 0
