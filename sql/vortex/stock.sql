WITH counted AS (
  SELECT period, segment, from_state AS state, CAST(SUM(n) AS DOUBLE) AS n, MAX(period) OVER () AS latest
  FROM model.moves
  GROUP BY period, segment, from_state
)
SELECT period, segment, state, n
FROM counted
WHERE period = latest
