/* A subject is judged once: on its first row's features, by what happened over all of its rows. */
WITH histories AS (
  SELECT
    row_key,
    weight,
    COALESCE(entry, 0e0) AS entry,
    ROW_NUMBER() OVER (PARTITION BY subject ORDER BY event IS NULL OR time IS NULL, time) AS place,
    MIN(CASE WHEN event = 1 THEN time END) OVER (PARTITION BY subject) AS first_event,
    MAX(CASE WHEN event IS NOT NULL THEN time END) OVER (PARTITION BY subject) AS last_seen
  FROM observed
  WHERE weight > 0
)
SELECT
  row_key,
  ROUND(COALESCE(first_event, last_seen) - entry, $decimals) AS duration,
  CASE WHEN first_event IS NULL THEN 0 ELSE 1 END AS event,
  weight
FROM histories
WHERE place = 1
