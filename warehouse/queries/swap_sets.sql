-- Where the scorecard and the points grid disagree, and how those loans turned out.
SELECT
  card.decision AS scorecard_says,
  grid.decision AS grid_says,
  COUNT(*) AS loans,
  AVG(card.outcome) AS bad_rate
FROM application.outcomes AS card
JOIN policy.scores AS grid USING (application_id)
WHERE card.outcome IS NOT NULL
GROUP BY card.decision, grid.decision
ORDER BY bad_rate;
