SELECT
  sample,
  cutoff,
  score,
  tp,
  fp,
  fn,
  tn,
  tp / NULLIF(tp + fn, 0) AS sensitivity,
  tn / NULLIF(tn + fp, 0) AS specificity,
  tp / NULLIF(tp + fp, 0) AS ppv,
  tn / NULLIF(tn + fn, 0) AS npv,
  (tp + tn) / (tp + fp + fn + tn) AS accuracy,
  (tp * tn - fp * fn) / NULLIF(SQRT((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn)), 0) AS mcc,
  tp / NULLIF(tp + fn, 0) - fp / NULLIF(fp + tn, 0) AS ks,
  (fn + tn) / (tp + fp + fn + tn) AS approval_rate,
  fn / NULLIF(fn + tp, 0) AS bads_approved,
  fn / NULLIF(fn + tn, 0) AS bad_rate
FROM counts
