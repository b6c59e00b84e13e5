-- name = "score_distance"
-- holds = "The Kolmogorov-Smirnov distance between each sample's scores today and those at the fit, as in `drift`."
-- grain = "summary"
-- inputs = ["watched", "training_scores", "applicant_scores"]
-- [columns]
-- ks_distance = "Maximum gap between the two cumulative distributions."
WITH counted AS (
  SELECT sample, of_applicants, risk, SUM(weight) AS weight, MAX(of_applicants) OVER (PARTITION BY sample) AS has_applicants
  FROM (
    SELECT sample, CASE WHEN sample = 'new' AND is_arrival THEN 1 ELSE 0 END AS of_applicants, ROUND(risk, $decimals) AS risk, weight
    FROM model.watched
    WHERE weight > 0
  ) AS marked
  GROUP BY sample, of_applicants, risk
), today AS (
  SELECT sample, of_applicants, risk, weight / SUM(weight) OVER (PARTITION BY sample) AS share
  FROM counted
  WHERE of_applicants = has_applicants
), at_the_fit AS (
  SELECT 0 AS of_applicants, risk, share FROM model.training_scores
  UNION ALL
  SELECT 1, risk, share FROM model.applicant_scores
), sides AS (
  SELECT 1 AS side UNION ALL SELECT -1
), differences AS (
  /* Each side's gap must survive a small shift against it, or a last digit could part a tie from itself. */
  SELECT sample, side, risk + side * 1e-9 AS risk, side * share AS share
  FROM today
  CROSS JOIN sides
  UNION ALL
  SELECT samples.sample, side, training.risk, -side * training.share
  FROM (SELECT DISTINCT sample, of_applicants FROM today) AS samples
  CROSS JOIN sides
  JOIN at_the_fit AS training ON training.of_applicants = samples.of_applicants
), gaps AS (
  SELECT sample, SUM(SUM(share)) OVER (PARTITION BY sample, side ORDER BY risk) AS gap
  FROM differences
  GROUP BY sample, side, risk
)
SELECT sample, ABS(MAX(gap)) AS ks_distance
FROM gaps
GROUP BY sample
