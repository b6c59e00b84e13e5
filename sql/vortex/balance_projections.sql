-- name = "balance_projections"
-- holds = "The balances and their flows by class, in the base, each scenario and the back-test."
-- grain = "summary"
-- role = "working"
-- inputs = ["variants", "starts", "cohorts", "entrants", "balance_matrices", "write_off_shares", "ages", "states"]
-- [columns]
-- type = "base, scenario or backtest."
-- opening_balance = "The balance one period before."
-- written_off = "The part of the opening balance that is written off. NULL if no class is in default."
WITH amounts AS (
  SELECT
    paths.variant,
    paths.step,
    LEAST(paths.age, $oldest) AS age,
    paths.position,
    SUM(CASE WHEN paths.origin = 0 THEN chance ELSE today.n * chance END) AS balance
  FROM paths
  LEFT JOIN today ON today.variant = paths.variant AND today.origin = paths.origin
  GROUP BY paths.variant, paths.step, LEAST(paths.age, $oldest), paths.position
), closing AS (
  SELECT
    amounts.variant,
    amounts.step,
    amounts.position,
    SUM(amounts.balance) AS balance,
    SUM(amounts.balance * lost.share) AS to_be_written_off
  FROM amounts
  JOIN model.ages AS ages ON ages.age = amounts.age
  LEFT JOIN arriving ON arriving.variant = amounts.variant AND arriving.step = amounts.step + 1 AND arriving.position = 1
  LEFT JOIN model.write_off_shares AS lost
    ON lost.variant = arriving.matrix AND lost.band = ages.band AND lost.position = amounts.position
  GROUP BY amounts.variant, amounts.step, amounts.position
), ahead AS (
  SELECT
    closing.variant,
    closing.step,
    closing.position,
    closing.balance,
    LAG(closing.balance) OVER in_order AS opening_balance,
    LAG(closing.to_be_written_off) OVER in_order AS written_off,
    origins.elapsed,
    origins.warnings
  FROM closing
  JOIN (SELECT variant, MAX(elapsed) AS elapsed, MAX(warnings) AS warnings FROM today GROUP BY variant) AS origins
    ON origins.variant = closing.variant
  WINDOW in_order AS (PARTITION BY closing.variant, closing.position ORDER BY closing.step)
)
SELECT
  ahead.variant,
  variants.type,
  variants.name,
  ahead.step,
  $period AS period,
  ahead.position,
  states.state,
  ahead.opening_balance,
  arriving.expected AS new_balance,
  CASE WHEN $has_default THEN ahead.written_off END AS written_off,
  ahead.balance,
  ahead.warnings,
  $date AS period_date
FROM ahead
JOIN arriving ON arriving.variant = ahead.variant AND arriving.step = ahead.step AND arriving.position = ahead.position
JOIN model.variants AS variants ON variants.variant = ahead.variant
JOIN model.states AS states ON states.position = ahead.position
WHERE variants.type <> 'segment'
