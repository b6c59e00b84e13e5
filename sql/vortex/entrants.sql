-- name = "entrants"
-- holds = "The entrants that each variant expects, by step and class."
-- grain = "summary"
-- role = "working"
-- inputs = ["starts", "variants", "entry_mix"]
-- [columns]
-- matrix = "The `variant` in `matrices` that moves the accounts in this step."
-- mean_balance = "The mean balance with which an account enters this class."
WITH ahead AS (
  SELECT
    starts.variant,
    starts.position,
    starts.state,
    starts.elapsed,
    variants.inflow_factor,
    variants.gamma,
    mix.share,
    mix.shift,
    mix.mean_balance,
    UNNEST(RANGE(1, variants.steps + 1)) AS step
  FROM model.starts AS starts
  JOIN model.variants AS variants ON variants.variant = starts.variant
  JOIN model.entry_mix AS mix ON mix.variant = starts.variant AND mix.position = starts.position
)
SELECT
  variant,
  step,
  elapsed,
  position,
  state,
  inflow_factor * $mean * (share + shift * EXP(GREATEST(LN(gamma) * GREATEST(elapsed + step, 1), -300e0))) AS expected,
  $matrix AS matrix,
  mean_balance
FROM ahead
