-- name = "balance_forecast"
-- holds = "The balance expected in each class, in the base forecast and in each scenario. Pick one `scenario`. Live."
-- grain = "summary"
-- inputs = ["balance_projections"]
-- [columns]
-- share = "Share of that step's whole balance."
SELECT
  name AS scenario,
  step,
  period,
  state,
  balance,
  balance / NULLIF(SUM(balance) OVER (PARTITION BY variant, step), 0) AS share,
  position,
  warnings,
  period_date
FROM model.balance_projections
WHERE type <> 'backtest'
