-- name = "latest_drift"
-- holds = "Population stability of the latest arrivals: those of the latest period, or else of the latest run. Gates read this."
-- grain = "summary"
-- role = "start"
-- inputs = ["drift_counts", "training_bins"]
-- [columns]
-- period = "The period, or all if the model has none."
-- n = "Weighted number of rows."
-- missing_share = "Share of the rows with no value."
-- usual_missing_share = "missing_share among all applicants at the fit."
-- usual_unseen_share = "unseen_share among all applicants at the fit, such as a category that is always rejected."
WITH unseen AS (
  SELECT
    today.feature,
    SUM(CASE WHEN training.bin_type = 'missing' THEN today.latest_n ELSE 0e0 END) AS missing,
    SUM(CASE WHEN training.n = 0 THEN today.latest_n ELSE 0e0 END) AS unseen
  FROM model.drift_counts AS today
  JOIN model.training_bins AS training ON training.feature = today.feature AND training.bin = today.bin
  WHERE today.feature <> $score
  GROUP BY today.feature
), training AS (
  SELECT
    feature,
    SUM(CASE WHEN bin_type = 'missing' THEN n ELSE 0e0 END) / SUM(n) AS missing_share,
    SUM(CASE WHEN bin_type = 'missing' THEN n + unknown_n ELSE 0e0 END) / SUM(n + unknown_n) AS usual_missing_share,
    SUM(CASE WHEN n = 0 THEN unknown_n ELSE 0e0 END) / SUM(n + unknown_n) AS usual_unseen_share
  FROM baseline
  WHERE feature <> $score
  GROUP BY feature
)
SELECT
  measured.period,
  measured.feature,
  measured.psi,
  measured.n,
  measured.effective_n,
  measured.chance_psi,
  measured.is_significant,
  unseen.missing / measured.n AS missing_share,
  training.missing_share AS training_missing_share,
  unseen.unseen / measured.n AS unseen_share,
  training.usual_missing_share,
  training.usual_unseen_share
FROM measured
LEFT JOIN unseen ON unseen.feature = measured.feature
LEFT JOIN training ON training.feature = measured.feature
