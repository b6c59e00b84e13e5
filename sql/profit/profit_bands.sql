-- name = "profit_bands"
-- holds = "Maximum, expected and realised profit by decile of PD."
-- grain = "summary"
-- inputs = ["loan_results"]
SELECT
  sample,
  decile,
  COUNT(*) AS n_rows,
  SUM(amount) AS amount,
  AVG(pd) AS mean_pd,
  AVG(max_profit) AS mean_max_profit,
  AVG(expected_profit) AS mean_expected_profit,
  AVG(realised_profit) AS mean_realised_profit,
  SUM(expected_loss_12m) AS expected_loss_12m,
  SUM(expected_loss) AS expected_loss,
  SUM(SUM(max_profit)) OVER from_safest AS cum_max_profit,
  SUM(SUM(expected_profit)) OVER from_safest AS cum_expected_profit,
  SUM(SUM(realised_profit)) OVER from_safest AS cum_realised_profit,
  CASE WHEN MIN(realised_basis) <> MAX(realised_basis) THEN 'mixed' ELSE MIN(realised_basis) END AS realised_basis
FROM model.loan_results
GROUP BY sample, decile
WINDOW from_safest AS (PARTITION BY sample ORDER BY decile DESC)
