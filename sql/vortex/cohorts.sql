-- name = "cohorts"
-- holds = "The stock from which each variant's forecast starts, by age. Live."
-- grain = "summary"
-- role = "working"
-- inputs = ["starts", "variants", "stock", "fixed_cohorts"]
-- [columns]
-- age = "Age in periods. The last band's first age stands for all later ones."
-- n = "Number of accounts."
-- balance_warnings = "What the balances leave out. NULL if nothing."
WITH origins AS MATERIALIZED (
  SELECT variant, position, state, elapsed, warnings, balance_warnings
  FROM model.starts
), held AS (
  SELECT variants.variant, origins.position, LEAST(stock.age, $oldest) AS age, stock.n, stock.balance
  FROM model.variants AS variants
  JOIN origins ON origins.variant = variants.variant
  JOIN model.stock AS stock ON stock.state = origins.state AND (variants.type <> 'segment' OR stock.segment = variants.name)
  WHERE variants.fixed_elapsed IS NULL
  UNION ALL
  SELECT variant, position, age, n, balance
  FROM model.fixed_cohorts
)
SELECT
  origins.variant,
  origins.position,
  origins.state,
  COALESCE(held.age, 0) AS age,
  COALESCE(SUM(held.n), 0e0) AS n,
  COALESCE(SUM(held.balance), 0e0) AS balance,
  origins.elapsed,
  origins.warnings,
  origins.balance_warnings
FROM origins
LEFT JOIN held ON held.variant = origins.variant AND held.position = origins.position
GROUP BY origins.variant, origins.position, origins.state, held.age, origins.elapsed, origins.warnings, origins.balance_warnings
