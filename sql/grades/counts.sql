-- A step: each sample's rows, events and PDs by grade.
WITH counted AS (
  SELECT
    sample,
    position,
    CAST(SUM(n_rows) AS BIGINT) AS n_rows,
    SUM(population_goods + population_events + unknown_outcome) AS size,
    SUM(goods + events) AS n,
    SUM(events) AS events,
    SUM(grade_effective_n) AS effective_n,
    SUM((goods + events) * pd) AS pds,
    SUM((goods + events) * pd * $per_good / (pd * $per_good + (1 - pd) * $per_bad)) AS expected_events,
    SUM(population_events) / NULLIF(SUM(population_goods + population_events), 0) AS population_event_rate,
    SUM((population_goods + population_events) * pd) / NULLIF(SUM(population_goods + population_events), 0) AS population_mean_pd
  FROM (SELECT *, $position AS position FROM model.score_counts WHERE pd IS NOT NULL) AS placed
  GROUP BY sample, position
)
SELECT *, position AS decile, pds / NULLIF(n, 0) AS mean_pd, size / NULLIF(SUM(size) OVER (PARTITION BY sample), 0) AS share
FROM counted
