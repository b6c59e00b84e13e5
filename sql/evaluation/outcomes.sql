SELECT
  scores.row_key,
  $sample AS sample,
  observed.outcome,
  observed.weight,
  $risk AS risk,
  scores.pd,
  scores.score,
  scores.decile,
  scores.decision,
  scores.warnings
FROM model.scores AS scores
JOIN observed USING (row_key)
LEFT JOIN model.fit_rows AS fit_rows USING (row_key)
