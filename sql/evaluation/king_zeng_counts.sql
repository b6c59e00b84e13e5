-- A step: the classification table at the model's cut-off, by each of three estimates of the PD.
WITH estimates AS (
  SELECT 'pd' AS estimate UNION ALL SELECT 'pd_kz1' UNION ALL SELECT 'pd_kz2'
), classed AS (
  SELECT
    outcomes.sample,
    estimates.estimate,
    outcomes.outcome,
    outcomes.weight,
    CASE estimates.estimate WHEN 'pd_kz1' THEN scores.pd_kz1 WHEN 'pd_kz2' THEN scores.pd_kz2 ELSE scores.pd END AS estimated
  FROM model.outcomes AS outcomes
  JOIN model.scores AS scores USING (row_key)
  CROSS JOIN estimates
  WHERE outcomes.outcome IS NOT NULL AND outcomes.weight > 0
)
SELECT
  sample,
  estimate,
  CAST($cutoff AS DOUBLE) AS cutoff,
  SUM(CASE WHEN estimated >= $cutoff THEN outcome * weight ELSE 0e0 END) AS tp,
  SUM(CASE WHEN estimated >= $cutoff THEN (1 - outcome) * weight ELSE 0e0 END) AS fp,
  SUM(CASE WHEN estimated < $cutoff THEN outcome * weight ELSE 0e0 END) AS fn,
  SUM(CASE WHEN estimated < $cutoff THEN (1 - outcome) * weight ELSE 0e0 END) AS tn
FROM classed
GROUP BY sample, estimate
