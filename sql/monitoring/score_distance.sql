WITH today AS (
  SELECT sample, ROUND(risk, $decimals) AS risk, SUM(weight) / SUM(SUM(weight)) OVER (PARTITION BY sample) AS share
  FROM model.watched
  WHERE weight > 0
  GROUP BY sample, ROUND(risk, $decimals)
), differences AS (
  SELECT sample, risk, share
  FROM today
  UNION ALL
  SELECT samples.sample, ROUND(training.risk, $decimals), -training.share
  FROM (SELECT DISTINCT sample FROM today) AS samples
  CROSS JOIN model.training_scores AS training
), gaps AS (
  SELECT sample, SUM(SUM(share)) OVER (PARTITION BY sample ORDER BY risk) AS gap
  FROM differences
  GROUP BY sample, risk
)
SELECT sample, MAX(ABS(gap)) AS ks_distance
FROM gaps
GROUP BY sample
