-- name = "validation"
-- holds = "A validator's tests by sample, each with its value, threshold and verdict."
-- grain = "summary"
-- role = "start"
-- inputs = ["score_counts", "metrics", "hosmer_lemeshow", "drift", "grades", "master_scale"]
-- [columns]
-- test = "portfolio_pd, grade_pd, hosmer_lemeshow, auc, auc_on_grades, concentration or score_psi."
-- subject = "The grade, in a test of one."
-- n = "Weighted number of rows in the test."
-- observed = "The bad rate, the AUC, the grades' coefficient of variation or the PSI."
-- expected = "The mean PD, or the measure at the fit."
-- value = "The p-value, or the PSI."
-- threshold = "A p-value under this fails, and so does a PSI over it. One sound test in twenty fails by chance."
-- verdict = "pass, fail, or not tested where the rows are too few or there is nothing to compare them with."
SELECT
  sample,
  test,
  subject,
  n,
  observed,
  expected,
  value,
  CASE WHEN test = 'score_psi' THEN $most_psi ELSE $level END AS threshold,
  CASE
    WHEN value IS NULL THEN 'not tested'
    WHEN CASE WHEN test = 'score_psi' THEN value > $most_psi ELSE value < $level END THEN 'fail'
    ELSE 'pass'
  END AS verdict
FROM results
