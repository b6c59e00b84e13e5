-- The estimates beside the values that generated the synthetic data.
SELECT
  truth.model,
  truth.feature,
  truth.level,
  truth.true_value,
  fitted.estimate,
  truth.true_value BETWEEN fitted.low AND fitted.high AS within_interval
FROM source.truth AS truth
JOIN logit.coefficients AS fitted
  ON fitted.feature = truth.feature AND fitted.level IS NOT DISTINCT FROM truth.level
WHERE truth.model = 'logit'
ORDER BY truth.row_id;
