-- name = "starts"
-- holds = "The stock from which each variant's forecast starts. Live."
-- grain = "summary"
-- role = "working"
-- inputs = ["variants", "entry_mix", "stock", "states"]
-- [columns]
-- n = "Number of accounts."
-- balance_warnings = "What the balances leave out. NULL if nothing."
WITH today AS (
  SELECT period, segment, state, n, balance, n_with_balance
  FROM model.stock
), overall AS (
  SELECT
    (MAX(today.period) - $first) // $step AS elapsed,
    SUM(CASE WHEN states.state IS NULL THEN today.n END) AS unknown,
    SUM(CASE WHEN states.state IS NULL THEN today.n ELSE today.n - today.n_with_balance END) AS unvalued
  FROM today
  LEFT JOIN model.states AS states ON states.state = today.state
)
SELECT
  variants.variant,
  mix.position,
  mix.state,
  COALESCE(mix.fixed_stock, SUM(today.n), 0e0) AS n,
  COALESCE(variants.fixed_elapsed, overall.elapsed, 0) AS elapsed,
  CASE
    WHEN variants.fixed_elapsed IS NULL AND overall.unknown > 0
    THEN CAST(CAST(overall.unknown AS BIGINT) AS VARCHAR) || ' accounts are in classes that the model has not seen, and are left out'
  END AS warnings,
  COALESCE(mix.fixed_balance, SUM(today.balance), 0e0) AS balance,
  CASE
    WHEN variants.fixed_elapsed IS NULL AND overall.unvalued > 0 AND $has_balance
    THEN CAST(CAST(overall.unvalued AS BIGINT) AS VARCHAR) || ' accounts have no balance or no known class, and are left out of the balances'
  END AS balance_warnings
FROM model.variants AS variants
JOIN model.entry_mix AS mix ON mix.variant = variants.variant
CROSS JOIN overall
LEFT JOIN today ON today.state = mix.state AND (variants.type <> 'segment' OR today.segment = variants.name)
GROUP BY
  variants.variant, mix.position, mix.state, mix.fixed_stock, mix.fixed_balance, variants.fixed_elapsed,
  overall.elapsed, overall.unknown, overall.unvalued
