SELECT
  sample,
  pd AS cutoff,
  score,
  /* With fractional weights, a running sum may pass its total in the last digit. */
  LEAST(fp, all_goods) / NULLIF(all_goods, 0) AS false_positive_rate,
  LEAST(tp, all_events) / NULLIF(all_events, 0) AS true_positive_rate
FROM model.score_steps
