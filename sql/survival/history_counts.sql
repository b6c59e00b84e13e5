SELECT
  sample,
  ROUND(linear_predictor, $decimals) AS risk,
  decision,
  risk_score AS pd,
  CAST(NULL AS DOUBLE) AS score,
  (1 - outcome) * weight AS goods,
  outcome * weight AS events
FROM model.history_scores
