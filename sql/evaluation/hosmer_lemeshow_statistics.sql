-- A step: each sample's Hosmer-Lemeshow statistic and its degrees of freedom.
WITH spread AS (
  SELECT *, (events + 0.5e0) * (n - events + 0.5e0) / n AS variance
  FROM model.deciles
), pooled AS (
  /* Too few bad accounts lie in a safe decile to measure its own design effect, and an error there would fail the model. */
  SELECT
    *,
    CASE
      WHEN $by_account THEN n * SUM(variance) OVER (PARTITION BY sample) / SUM(variance * n / NULLIF(effective_n, 0)) OVER (PARTITION BY sample)
      ELSE effective_n
    END AS evidence
  FROM spread
)
SELECT
  sample AS label,
  SUM(evidence * POWER(events - expected_events, 2) / (expected_events * (n - expected_events))) AS chi_square,
  /* Two degrees of freedom go to the fit, which saw only the training rows. */
  COUNT(*) - CASE WHEN sample = 'train' THEN $fitted ELSE 0 END AS df
FROM pooled
WHERE expected_events > 1e-200 AND expected_events < n
GROUP BY sample
HAVING COUNT(*) > CASE WHEN sample = 'train' THEN $fitted ELSE 0 END
