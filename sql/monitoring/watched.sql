SELECT scores.row_key, $sample AS sample, described.period, described.weight, $risk AS risk
FROM model.scores AS scores
JOIN described USING (row_key)
LEFT JOIN model.fit_rows AS fit_rows USING (row_key)
