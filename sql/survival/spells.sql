SELECT
  observed.row_key,
  observed.segment,
  observed.vintage,
  $entry AS entry,
  $time AS time,
  observed.event,
  observed.cause,
  observed.weight
FROM observed
LEFT JOIN model.fit_rows AS fit_rows USING (row_key)
WHERE observed.time IS NOT NULL
  AND observed.term IS NOT NULL
  AND observed.event IS NOT NULL
  AND observed.weight > 0
  AND fit_rows.sample IS DISTINCT FROM 'test'
