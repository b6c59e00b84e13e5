-- name = "exits"
-- holds = "The accounts expected to enter and to leave, in each step and up to it."
-- grain = "summary"
-- inputs = ["projections", "entrants", "starts"]
-- [columns]
-- entrants = "New accounts expected."
-- exits = "Accounts expected to leave, from any class."
-- cumulative_entrants = "The sum of entrants up to this step."
-- cumulative_exits = "The sum of exits up to this step."
WITH staying AS (
  SELECT step, period, period_date, SUM(expected) AS expected
  FROM model.projections
  WHERE variant = 1 AND position > 0
  GROUP BY step, period, period_date
), arriving AS (
  SELECT step, SUM(expected) AS entrants, SUM(SUM(expected)) OVER (ORDER BY step) AS cumulative_entrants
  FROM model.entrants
  WHERE variant = 1
  GROUP BY step
), gone AS (
  SELECT staying.*, entrants, cumulative_entrants, today.n + cumulative_entrants - staying.expected AS cumulative_exits
  FROM staying
  JOIN arriving ON arriving.step = staying.step
  CROSS JOIN (SELECT SUM(n) AS n FROM model.starts WHERE variant = 1) AS today
)
SELECT
  step,
  period,
  entrants,
  cumulative_exits - COALESCE(LAG(cumulative_exits) OVER (ORDER BY step), 0e0) AS exits,
  expected,
  cumulative_entrants,
  cumulative_exits,
  period_date
FROM gone
