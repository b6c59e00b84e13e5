-- name = "outcomes"
-- holds = "Each row's score beside its sample, outcome and weight. All evaluation starts here."
-- grain = "row"
-- role = "working"
-- published = false
-- reused = true
-- inputs = ["scores"]
SELECT scores.row_key, $sample AS sample, observed.actual, observed.weight, scores.prediction, scores.decile
FROM model.scores AS scores
JOIN observed USING (row_key)
LEFT JOIN model.fit_rows AS fit_rows USING (row_key)
