SELECT
  sample,
  pd AS cutoff,
  score,
  (tp + fp) / (tp + fp + fn + tn) AS cum_share,
  tp / NULLIF(tp + fn, 0) AS cum_event_share,
  fp / NULLIF(fp + tn, 0) AS cum_good_share,
  (tp / (tp + fp)) / NULLIF((tp + fn) / (tp + fp + fn + tn), 0) AS cum_lift
FROM model.score_steps
