WITH RECURSIVE cells AS (
  SELECT
    segment,
    DENSE_RANK() OVER (ORDER BY segment) AS i,
    DENSE_RANK() OVER (ORDER BY other_segment) AS j,
    observed,
    expected,
    covariance
  FROM model.log_rank_terms
), eliminated AS (
  /* Gaussian elimination, one segment a step, gives the quadratic form without inverting a matrix. */
  SELECT CAST(1 AS BIGINT) AS step, i, j, covariance, observed - expected AS excess, 1e-9 * MAX(covariance) OVER () + 1e-12 AS noise
  FROM cells
  UNION ALL
  SELECT
    step + 1,
    i,
    j,
    covariance - CASE WHEN corner > noise THEN in_column * in_row / corner ELSE 0e0 END,
    excess - CASE WHEN corner > noise THEN in_column * corner_excess / corner ELSE 0e0 END,
    noise
  FROM (
    SELECT
      *,
      MAX(CASE WHEN i = step AND j = step THEN covariance END) OVER () AS corner,
      MAX(CASE WHEN i = step THEN excess END) OVER () AS corner_excess,
      MAX(CASE WHEN j = step THEN covariance END) OVER (PARTITION BY i) AS in_column,
      MAX(CASE WHEN i = step THEN covariance END) OVER (PARTITION BY j) AS in_row
    FROM eliminated
  ) AS pivoted
  WHERE i > step AND j > step
), tests AS (
  SELECT segment, observed, expected, POWER(observed - expected, 2) / covariance AS chi_square, CAST(1 AS BIGINT) AS df
  FROM cells
  WHERE i = j AND covariance > 1e-9
  UNION ALL
  SELECT '(all)', NULL, NULL, SUM(excess * excess / covariance), COUNT(*)
  FROM eliminated
  WHERE i = step AND j = step AND covariance > noise
  HAVING COUNT(*) > 0
), series AS (
  /* The chi-square tail is a finite sum, and a normal tail where the degrees of freedom are odd. */
  SELECT
    tests.segment,
    tests.observed,
    tests.expected,
    tests.chi_square,
    tests.df,
    SQRT(tests.chi_square) AS root,
    SUM(
      CASE
        WHEN 2 * cells.i <= tests.df
        THEN EXP(GREATEST(
          (tests.df / 2e0 - cells.i) * LN(tests.chi_square / 2 + 1e-300) - tests.chi_square / 2
          - LGAMMA(tests.df / 2e0 - cells.i + 1),
          -700e0
        ))
        ELSE 0e0
      END
    ) AS finite_sum
  FROM tests
  JOIN cells ON cells.i = cells.j
  GROUP BY tests.segment, tests.observed, tests.expected, tests.chi_square, tests.df
)
SELECT
  segment,
  observed,
  expected,
  chi_square,
  df,
  finite_sum + CASE WHEN df % 2 = 1 THEN 2 * $normal_tail ELSE 0e0 END AS p_value
FROM series
