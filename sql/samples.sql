SELECT
  scores.row_key,
  $sample AS sample
FROM model.scores AS scores
LEFT JOIN model.fit_rows AS fit_rows USING (row_key)
