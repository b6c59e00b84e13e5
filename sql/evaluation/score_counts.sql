WITH tied AS (
  SELECT
    sample,
    /* Risks that differ only by rounding are one step. */
    ROUND(risk, $decimals) AS risk,
    decision,
    pd,
    score,
    decile,
    outcome,
    weight,
    warnings
  FROM model.outcomes
)
SELECT
  sample,
  risk,
  decision,
  MIN(pd) AS pd,
  MAX(score) AS score,
  MIN(decile) AS decile,
  SUM(CASE WHEN outcome = 0 THEN weight ELSE 0e0 END) AS goods,
  SUM(CASE WHEN outcome = 1 THEN weight ELSE 0e0 END) AS events,
  SUM(CASE WHEN outcome IS NULL THEN weight ELSE 0e0 END) AS unknown_outcome,
  COUNT(*) AS n_rows,
  COUNT(warnings) AS warned_rows
FROM tied
GROUP BY sample, risk, decision
