-- name = "by_reason"
-- holds = "The open loans by the reason for their stage, if closed now."
-- grain = "summary"
-- inputs = ["exposures"]
SELECT
  stage,
  stage_reason,
  COUNT(*) AS n_loans,
  CASE WHEN COUNT(balance) = COUNT(*) THEN SUM(balance) END AS balance,
  CASE WHEN COUNT(provision) = COUNT(*) THEN SUM(provision) END AS provision
FROM model.exposures
WHERE exposure > 0 OR exposure IS NULL
GROUP BY stage, stage_reason
