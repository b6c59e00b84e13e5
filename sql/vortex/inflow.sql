-- name = "inflow"
-- holds = "New accounts seen and expected, in past periods and over the forecast."
-- grain = "summary"
-- inputs = ["moves", "entrants"]
WITH ahead AS (
  SELECT i AS elapsed, 0 AS step, entrants, $mean AS expected
  FROM counted
  UNION ALL
  SELECT elapsed, step, NULL, SUM(expected)
  FROM model.entrants
  WHERE variant = 1
  GROUP BY elapsed, step
)
SELECT elapsed + step AS i, $period AS period, NULLIF(step, 0) AS step, entrants, expected, $date AS period_date
FROM ahead
