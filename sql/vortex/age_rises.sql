-- A step: how often an account's age rose by each amount, from one period to the next.
SELECT rise, COUNT(*) AS n
FROM (
  SELECT
    LEAD(period) OVER history - period AS periods_on,
    FLOOR((LEAD(age) OVER history - age) * 1e6 + 0.5e0) / 1e6 AS rise
  FROM snapshots
  WHERE account IS NOT NULL AND period IS NOT NULL
  WINDOW history AS (PARTITION BY account ORDER BY period)
) AS paired
WHERE periods_on = $step AND rise IS NOT NULL
GROUP BY rise
