-- A step: each sample's known outcomes as one group, in the shape of `deciles`.
SELECT
  sample,
  0 AS decile,
  SUM(goods + events) AS n,
  SUM(events) AS events,
  SUM((goods + events) * pd) / SUM(goods + events) AS mean_pd,
  SUM((goods + events) * pd * $per_good / (pd * $per_good + (1 - pd) * $per_bad)) AS expected_events,
  /* Under censoring there is no design effect, and the deciles' evidence adds up. */
  COALESCE(SUM(goods + events) / MAX(design_effect), SUM(effective_n)) AS effective_n
FROM model.score_counts
WHERE goods + events > 0 AND pd IS NOT NULL
GROUP BY sample
