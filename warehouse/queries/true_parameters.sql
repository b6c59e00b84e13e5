-- The estimates beside the values that generated the synthetic data.
WITH fitted AS (
  SELECT 'logit' AS model, part, feature, level, estimate, low, high FROM logit.coefficients
  UNION ALL
  SELECT 'default_time', part, feature, level, estimate, low, high FROM default_time.coefficients
  UNION ALL
  SELECT 'prepay_time', part, feature, level, estimate, low, high FROM prepay_time.coefficients
  UNION ALL
  SELECT 'arrears', part, feature, level, estimate, low, high FROM arrears.coefficients
  UNION ALL
  SELECT 'cards', part, feature, level, estimate, low, high FROM cards.coefficients
)
SELECT
  truth.model,
  truth.part,
  truth.feature,
  truth.level,
  truth.true_value,
  fitted.estimate,
  truth.true_value BETWEEN fitted.low AND fitted.high AS within_interval
FROM source.truth AS truth
JOIN fitted
  ON fitted.model = truth.model
  AND fitted.feature = truth.feature
  AND fitted.part IS NOT DISTINCT FROM truth.part
  AND fitted.level IS NOT DISTINCT FROM truth.level
ORDER BY truth.row_id;
