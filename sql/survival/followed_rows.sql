SELECT
  row_key,
  CASE WHEN event IS NOT NULL THEN ROUND(time - COALESCE(entry, 0e0), $decimals) END AS duration,
  event,
  weight
FROM observed
