-- A step: the known outcomes in the shape of `score_counts`, with each period as a sample.
SELECT
  $period AS sample,
  watched.period,
  ROUND(outcomes.risk, $decimals) AS risk,
  outcomes.pd,
  outcomes.score,
  CASE WHEN outcomes.outcome = 0 THEN outcomes.weight ELSE 0e0 END AS goods,
  CASE WHEN outcomes.outcome = 1 THEN outcomes.weight ELSE 0e0 END AS events,
  CASE WHEN outcomes.outcome = 0 THEN outcomes.population_weight ELSE 0e0 END AS population_goods,
  CASE WHEN outcomes.outcome = 1 THEN outcomes.population_weight ELSE 0e0 END AS population_events,
  outcomes.weight
FROM model.outcomes AS outcomes
JOIN model.watched AS watched USING (row_key)
