-- name = "balance_backtest"
-- holds = "The money that a model fitted without the latest periods forecast for them, beside what happened."
-- grain = "summary"
-- inputs = ["balance_projections", "balance_history", "variants", "states"]
-- [columns]
-- written_off = "The write-offs expected. NULL if no class is in default."
-- actual_balance = "The balance seen."
-- actual_default_balance = "The balance seen in the default classes."
-- actual_new_balance = "The new lending seen."
-- actual_written_off = "The write-offs seen."
WITH past AS (
  SELECT
    forecast.step,
    variants.fixed_elapsed + forecast.step AS i,
    forecast.period,
    forecast.period_date,
    SUM(forecast.balance) AS balance,
    SUM(CASE WHEN states.is_default THEN forecast.balance ELSE 0e0 END) AS default_balance,
    SUM(forecast.new_balance) AS new_balance,
    SUM(forecast.written_off) AS written_off
  FROM model.balance_projections AS forecast
  JOIN model.variants AS variants ON variants.variant = forecast.variant
  JOIN model.states AS states ON states.position = forecast.position
  WHERE forecast.type = 'backtest'
  GROUP BY forecast.step, variants.fixed_elapsed, forecast.period, forecast.period_date
)
SELECT
  past.step,
  past.period,
  past.balance,
  seen.balance AS actual_balance,
  past.default_balance,
  seen.default_balance AS actual_default_balance,
  past.new_balance,
  seen.new_balance AS actual_new_balance,
  past.written_off,
  seen.written_off AS actual_written_off,
  past.period_date
FROM past
LEFT JOIN model.balance_history AS seen ON seen.i = past.i
