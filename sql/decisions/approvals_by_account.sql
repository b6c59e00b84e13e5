-- A step: for each sample and segment, how many of an account's decisions are worth one independent decision.
WITH decided AS (
  SELECT
    sample,
    LOWER(segment) AS folded,
    account,
    population_weight AS size,
    CASE WHEN decision = 'approve' THEN population_weight ELSE 0e0 END AS approved
  FROM judged
  JOIN segments USING (row_key)
  WHERE decision IS NOT NULL
), centred AS (
  SELECT
    *,
    approved - size * (SUM(approved) OVER (PARTITION BY sample, folded) + 0.5e0)
      / (SUM(size) OVER (PARTITION BY sample, folded) + 1) AS residual
  FROM decided
), accounts AS (
  SELECT sample, folded, POWER(SUM(residual), 2) AS together, SUM(residual * residual) AS apart
  FROM centred
  GROUP BY sample, folded, account
)
SELECT sample, folded, GREATEST(SUM(together) / (SUM(apart) + 1e-200), 1e0) AS design_effect
FROM accounts
GROUP BY sample, folded
