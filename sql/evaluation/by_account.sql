-- A step: each of the `accounts_rows`, with how many of its account's rows are worth one independent row in each test.
/* A design effect is the variance of a total with accounts as the units, over that with rows as the units. */
WITH classed AS (
  SELECT
    *,
    $grade AS grade,
    ROUND(risk, $decimals) AS step,
    CASE WHEN outcome = 1 THEN weight ELSE 0e0 END AS bad,
    CASE WHEN outcome = 0 THEN weight ELSE 0e0 END AS good
  FROM accounts_rows
), ranked AS (
  SELECT
    *,
    /* Half a row of each class keeps a decile with no bad row from passing for independent rows. */
    bad - (bad + good) * (SUM(bad) OVER (PARTITION BY sample, decile) + 0.5e0)
      / (SUM(bad + good) OVER (PARTITION BY sample, decile) + 1) AS residual,
    SUM(good) OVER (PARTITION BY sample ORDER BY step) - SUM(good) OVER (PARTITION BY sample, step) / 2 AS safer_goods,
    SUM(bad) OVER (PARTITION BY sample ORDER BY step) - SUM(bad) OVER (PARTITION BY sample, step) / 2 AS safer_bads,
    NULLIF(SUM(good) OVER (PARTITION BY sample), 0) AS all_goods,
    NULLIF(SUM(bad) OVER (PARTITION BY sample), 0) AS all_bads
  FROM classed
), placed AS (
  SELECT *, SUM(bad * safer_goods / all_goods / all_bads) OVER (PARTITION BY sample) AS auc
  FROM ranked
), influenced AS (
  /* What a row adds to the AUC's error, by DeLong. */
  SELECT *, bad * (safer_goods / all_goods - auc) / all_bads + good * (1 - safer_bads / all_bads - auc) / all_goods AS influence
  FROM placed
), summed AS (
  /* Over an account's rows, these add up to the square of the account's total. */
  SELECT
    *,
    residual * SUM(residual) OVER (PARTITION BY sample, account, decile) AS in_decile,
    residual * SUM(residual) OVER (PARTITION BY sample, account, grade) AS in_grade,
    residual * SUM(residual) OVER (PARTITION BY sample, account) AS in_sample,
    influence * SUM(influence) OVER (PARTITION BY sample, account) AS in_auc
  FROM influenced
)
SELECT
  *,
  GREATEST(SUM(in_decile) OVER (PARTITION BY sample, decile)
    / (SUM(residual * residual) OVER (PARTITION BY sample, decile) + 1e-200), 1e0) AS decile_effect,
  GREATEST(SUM(in_grade) OVER (PARTITION BY sample, grade)
    / (SUM(residual * residual) OVER (PARTITION BY sample, grade) + 1e-200), 1e0) AS grade_effect,
  GREATEST(SUM(in_sample) OVER (PARTITION BY sample)
    / (SUM(residual * residual) OVER (PARTITION BY sample) + 1e-200), 1e0) AS sample_effect,
  GREATEST(COALESCE(SUM(in_auc) OVER (PARTITION BY sample)
    / NULLIF(SUM(influence * influence) OVER (PARTITION BY sample), 0), 1e0), 1e0) AS auc_effect
FROM summed
