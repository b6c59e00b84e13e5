-- name = "by_stage"
-- holds = "The open loans and their provision by stage, if closed now. `closings_by_stage` has what was booked."
-- grain = "summary"
-- inputs = ["exposures"]
-- [columns]
-- not_computed = "Loans with no provision. The totals are NULL while there are any."
/* A total that would leave a loan out is NULL. */
SELECT
  stage,
  COUNT(*) AS n_loans,
  CASE WHEN COUNT(balance) = COUNT(*) THEN SUM(balance) END AS balance,
  CASE WHEN COUNT(exposure) = COUNT(*) THEN SUM(exposure) END AS exposure,
  CASE WHEN COUNT(ecl) = COUNT(*) THEN SUM(ecl) END AS ecl,
  CASE WHEN COUNT(incurred) = COUNT(*) THEN SUM(incurred) END AS incurred,
  CASE WHEN COUNT(addition) = COUNT(*) THEN SUM(addition) END AS addition,
  CASE WHEN COUNT(excess) = COUNT(*) THEN SUM(excess) END AS excess,
  CASE WHEN COUNT(overlay) = COUNT(*) THEN SUM(overlay) END AS overlay,
  CASE WHEN COUNT(provision) = COUNT(*) THEN SUM(provision) END AS provision,
  CASE WHEN COUNT(provision) = COUNT(*) THEN SUM(provision) / NULLIF(SUM(balance), 0) END AS coverage,
  COUNT(*) - COUNT(provision) AS not_computed
FROM model.exposures
WHERE exposure > 0 OR exposure IS NULL
GROUP BY stage
