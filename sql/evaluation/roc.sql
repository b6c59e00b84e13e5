SELECT
  sample,
  pd AS cutoff,
  score,
  fp / NULLIF(fp + tn, 0) AS false_positive_rate,
  tp / NULLIF(tp + fn, 0) AS true_positive_rate
FROM model.score_steps
