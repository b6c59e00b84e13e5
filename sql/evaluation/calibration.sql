WITH wilson AS (
  SELECT
    sample,
    decile,
    n,
    events,
    mean_pd,
    event_rate,
    /* 3.84... is the 95% point of chi-square with one degree of freedom. */
    (events + 3.841458820694124e0 / 2) / (n + 3.841458820694124e0) AS centre,
    SQRT(3.841458820694124e0 * (events * (1 - event_rate) + 3.841458820694124e0 / 4))
      / (n + 3.841458820694124e0) AS margin
  FROM model.deciles
)
SELECT
  sample,
  decile,
  n,
  events,
  n * mean_pd AS expected_events,
  mean_pd,
  event_rate,
  CASE WHEN events = 0 THEN 0e0 ELSE centre - margin END AS low,
  CASE WHEN events = n THEN 1e0 ELSE centre + margin END AS high
FROM wilson
