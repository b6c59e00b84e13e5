-- name = "decisions"
-- holds = "Each row's decision: by a policy, with its reasons; or by expected profit and by risk. Live."
-- grain = "row"
-- role = "start"
-- inputs = ["loan_results", "profit_cutoff"]
SELECT
  results.row_key,
  results.sample,
  CASE WHEN results.expected_profit > 0 THEN 'approve' ELSE 'decline' END AS by_profit,
  CASE
    WHEN COALESCE(results.pd < CAST($cutoff AS DOUBLE), ROUND(results.pd, $decimals) <= peak.highest_pd) THEN 'approve'
    WHEN results.pd IS NOT NULL THEN 'decline'
  END AS by_risk,
  results.pd,
  results.expected_profit,
  results.realised_profit,
  results.is_final,
  results.realised_basis
FROM model.loan_results AS results
LEFT JOIN model.profit_cutoff AS peak ON peak.sample = results.sample AND peak.basis = 'expected'
