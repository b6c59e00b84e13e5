-- name = "loss_forecast"
-- holds = "New lending, repayments and write-offs by step, in the base forecast and in each scenario. Pick one `scenario`. Live."
-- grain = "summary"
-- inputs = ["balance_projections"]
-- [columns]
-- opening_balance = "The balance one period before."
-- written_off = "The balance that leaves from a default class. NULL if no class is in default."
-- cumulative_written_off = "The sum of written_off up to this step."
SELECT
  name AS scenario,
  step,
  period,
  SUM(opening_balance) AS opening_balance,
  SUM(new_balance) AS new_balance,
  SUM(opening_balance + new_balance - COALESCE(written_off, 0e0) - balance) AS repaid,
  SUM(written_off) AS written_off,
  SUM(balance) AS balance,
  SUM(SUM(written_off)) OVER (PARTITION BY name ORDER BY step) AS cumulative_written_off,
  MAX(warnings) AS warnings,
  period_date
FROM model.balance_projections
WHERE type <> 'backtest'
GROUP BY name, step, period, period_date
