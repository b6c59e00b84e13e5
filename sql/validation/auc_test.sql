-- name = "auc_test"
-- holds = "The AUC with DeLong's error, and for new rows a test of whether it has fallen since the fit."
-- grain = "summary"
-- inputs = ["metrics"]
-- [columns]
-- auc_at_fit = "The AUC of the test rows at the fit, or without them of the training rows."
-- std_error_at_fit = "The standard error of auc_at_fit."
-- z = "The fall in AUC, in standard errors of the difference."
-- p_value = "One-sided: a small one says that the AUC has fallen."
WITH measured AS (
  /* What an earlier release did not freeze is measured on the rows of the fit, if they are still there. */
  SELECT
    sample,
    auc,
    auc_std_error,
    COALESCE(
      CAST($auc_at_fit AS DOUBLE),
      MAX(CASE WHEN sample = 'test' THEN auc END) OVER (),
      MAX(CASE WHEN sample = 'train' THEN auc END) OVER ()
    ) AS auc_at_fit,
    COALESCE(
      CAST($std_error_at_fit AS DOUBLE),
      MAX(CASE WHEN sample = 'test' THEN auc_std_error END) OVER (),
      MAX(CASE WHEN sample = 'train' THEN auc_std_error END) OVER ()
    ) AS std_error_at_fit
  FROM model.metrics
), tested AS (
  SELECT
    *,
    CASE WHEN sample = 'new' THEN (auc_at_fit - auc) / NULLIF(SQRT(POWER(auc_std_error, 2) + POWER(std_error_at_fit, 2)), 0) END AS z
  FROM measured
  WHERE auc IS NOT NULL
)
SELECT sample, auc, auc_std_error, auc_at_fit, z, $normal_tail AS p_value, std_error_at_fit
FROM tested
