-- A step: `training_bins`, for a version whose fit did not count the rows that had no outcome.
/* They are counted today, if they are still there. As many are taken as the training rows' share of the known ones. */
WITH at_the_fit AS (
  SELECT
    feature,
    bin,
    SUM(CASE WHEN sample = 'new' THEN n ELSE 0e0 END) AS unknown_n,
    SUM(SUM(CASE WHEN sample = 'train' THEN n ELSE 0e0 END)) OVER (PARTITION BY feature)
      / NULLIF(SUM(SUM(CASE WHEN sample <> 'new' THEN n ELSE 0e0 END)) OVER (PARTITION BY feature), 0) AS share
  FROM model.drift_counts
  WHERE NOT is_arrival
  GROUP BY feature, bin
)
SELECT feature, bin, bin_type, n, expected_n, COALESCE(at_the_fit.unknown_n * share, 0e0) AS unknown_n
FROM model.training_bins AS training
LEFT JOIN at_the_fit USING (feature, bin)
