/* Not read from `loans`, whose search for rates takes longer to plan than all of this. */
WITH totals AS (
  SELECT
    row_key,
    SUM(present_value) AS present_value,
    SUM(expected_loss) AS expected_loss,
    SUM(expected_loss * CASE WHEN months_ahead <= 12 THEN 1 ELSE 0 END) AS expected_loss_12m
  FROM model.cash_flows
  GROUP BY row_key
)
SELECT
  terms.row_key,
  samples.sample,
  terms.pd,
  terms.decile,
  terms.amount,
  terms.max_profit,
  totals.present_value - terms.amount AS expected_profit,
  realised.realised_profit,
  totals.expected_loss_12m,
  totals.expected_loss
FROM model.terms AS terms
JOIN totals USING (row_key)
JOIN samples USING (row_key)
LEFT JOIN model.realised AS realised USING (row_key)
WHERE totals.present_value - terms.amount IS NOT NULL
