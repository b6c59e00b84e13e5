-- The bad rate that each approval rate would bring, on the test sample.
SELECT
  FLOOR(approval_rate * 20) / 20 AS approval_rate_from,
  MAX(score) AS decline_at_or_under,
  MIN(bad_rate) AS bad_rate
FROM application.cutoffs
WHERE sample = 'test' AND approval_rate >= 0.5
GROUP BY 1
ORDER BY 1;
