-- name = "loan_results"
-- holds = "Each priced loan's expected profit beside its realised profit."
-- grain = "row"
-- role = "working"
-- reused = true
-- inputs = ["terms", "realised", "cash_flows"]
-- [columns]
-- loss_from_start = "Lifetime expected loss as at the loan's start, whatever its age."
SELECT
  loans.row_key,
  samples.sample,
  loans.pd,
  loans.decile,
  terms.amount,
  loans.max_profit,
  loans.expected_profit,
  realised.realised_profit,
  loans.expected_loss_12m,
  loans.expected_loss,
  terms.term,
  COALESCE(realised.is_final, 0) AS is_final,
  realised.realised_basis,
  loans.loss_from_start
FROM loans
JOIN model.terms AS terms USING (row_key)
JOIN samples USING (row_key)
LEFT JOIN model.realised AS realised USING (row_key)
WHERE loans.expected_profit IS NOT NULL
