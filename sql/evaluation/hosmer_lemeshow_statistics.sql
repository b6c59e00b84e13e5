SELECT
  sample AS label,
  SUM(POWER(events - n * mean_pd, 2) / (n * mean_pd * (1 - mean_pd))) AS chi_square,
  /* Two degrees of freedom go to the fit, which saw only the training rows. */
  COUNT(*) - CASE WHEN sample = 'train' THEN $fitted ELSE 0 END AS df
FROM model.deciles
WHERE mean_pd > 1e-200 AND mean_pd < 1
GROUP BY sample
HAVING COUNT(*) > CASE WHEN sample = 'train' THEN $fitted ELSE 0 END
