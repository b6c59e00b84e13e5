-- A step of `validation`: the tests that need no grades.
SELECT sample, 'portfolio_pd' AS test, CAST(NULL AS VARCHAR) AS subject, n, events / n AS observed, expected_events / n AS expected, jeffreys_p_value AS value
FROM portfolio_tests
UNION ALL
SELECT sample, 'hosmer_lemeshow', NULL, n, NULL, NULL, p_value
FROM model.hosmer_lemeshow
JOIN portfolio_tests USING (sample)
UNION ALL
SELECT sample, 'auc', NULL, measures.n, auc_tests.auc, CASE WHEN auc_tests.auc_std_error IS NOT NULL THEN auc_at_fit END, p_value
FROM auc_tests
JOIN measures USING (sample)
UNION ALL
/* A PSI that noise alone could give is not tested, and nor are the rejects of the fit against its accepts. */
SELECT sample, 'score_psi', NULL, n, psi, NULL, CASE WHEN is_significant OR chance_psi <= $most_psi THEN psi END
FROM model.drift
WHERE feature = $score AND (sample = 'test' OR compared_with = 'applicants')
