SELECT period, segment, from_state AS state, CAST(SUM(n) AS DOUBLE) AS n
FROM model.moves
GROUP BY period, segment, from_state
QUALIFY period = MAX(period) OVER ()
