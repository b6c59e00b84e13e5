-- A step: each row's first four `placed_reasons`, side by side.
SELECT
  row_key,
  MAX(CASE WHEN place = 1 THEN text END) AS reason_1,
  MAX(CASE WHEN place = 2 THEN text END) AS reason_2,
  MAX(CASE WHEN place = 3 THEN text END) AS reason_3,
  MAX(CASE WHEN place = 4 THEN text END) AS reason_4,
  MAX($is_fallback) AS has_fallback
FROM placed_reasons
GROUP BY row_key
