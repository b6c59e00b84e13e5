SELECT
  $gate AS gate,
  $limit AS threshold,
  CAST(measured AS DOUBLE) AS measured,
  detail,
  COALESCE(CASE WHEN $is_most THEN measured > $limit ELSE measured < $limit END, FALSE) AS breached
FROM measure
