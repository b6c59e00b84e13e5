-- name = "decline_reasons"
-- holds = "One row per declined applicant, with the four main reasons in the lender's words."
-- grain = "row"
-- role = "start"
-- inputs = ["scores", "contributions"]
-- [columns]
-- warnings = "Set if the row has no specific reason, so that someone must give one before the applicant is told."
SELECT
  scores.row_key,
  COALESCE(reason_1, $fallback) AS reason_1,
  reason_2,
  reason_3,
  reason_4,
  CASE WHEN reason_1 IS NULL THEN $unspecific END AS warnings
FROM model.scores AS scores
LEFT JOIN four_reasons USING (row_key)
WHERE decision = 'decline'
