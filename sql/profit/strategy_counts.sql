-- A step: each of the `applicants` in the shape of `score_counts`, with the money of its loan if that is priced.
SELECT
  applicants.score,
  applicants.pd,
  applicants.decision,
  applicants.size AS applicants,
  CASE WHEN outcome = 1 THEN applicants.known_size ELSE 0e0 END AS population_events,
  CASE WHEN outcome = 0 THEN applicants.known_size ELSE 0e0 END AS population_goods,
  CASE WHEN outcome IS NULL THEN applicants.known_size ELSE 0e0 END AS unknown_outcome,
  CASE WHEN results.amount IS NULL THEN 0e0 ELSE applicants.size END AS priced,
  applicants.size * results.amount AS amount,
  applicants.size * results.loss_from_start AS expected_loss,
  applicants.size * results.expected_profit AS expected_profit,
  applicants.size * results.realised_profit AS realised_profit
FROM applicants
LEFT JOIN model.loan_results AS results USING (row_key)
