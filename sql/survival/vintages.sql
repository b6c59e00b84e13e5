WITH sizes AS (
  SELECT segment, SUM(weight) AS n
  FROM vintage_spells
  GROUP BY segment
)
SELECT
  segment AS vintage,
  t,
  cause,
  n,
  at_risk,
  events,
  SUM(events) OVER (PARTITION BY segment, cause ORDER BY t) / n AS cum_event_rate,
  incidence
FROM vintage_incidence
JOIN sizes USING (segment)
