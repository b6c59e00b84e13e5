SELECT
  target,
  sample,
  RANK() OVER (PARTITION BY target, sample ORDER BY ROUND(auc, 12) DESC NULLS LAST) AS rank,
  model,
  kind,
  model_version,
  n,
  auc,
  gini,
  ks,
  brier
FROM measured
