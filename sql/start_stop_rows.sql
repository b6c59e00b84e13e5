WITH aged AS (
  SELECT
    *,
    $period - $origin AS ":age",
    CAST($event AS INT) AS ":in_event"
  FROM model.snapshots
), paired AS (
  SELECT
    *,
    /* What is known at one snapshot predicts the next, so the event cannot leak into the features. */
    LEAD(":age") OVER (PARTITION BY $account ORDER BY ":age") AS ":next_age",
    LEAD(":in_event") OVER (PARTITION BY $account ORDER BY ":age") AS ":next_in_event",
    MAX(":in_event") OVER (PARTITION BY $account ORDER BY ":age") AS ":has_had_event"
  FROM aged
)
SELECT
  ":age" AS "start",
  COALESCE(":next_age", ":age" + 1) AS "stop",
  ":next_in_event" AS event
FROM paired
WHERE COALESCE(":has_had_event", 0) = 0
