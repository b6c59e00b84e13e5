SELECT
  sample,
  CAST(SUM(n_rows) AS BIGINT) AS n_rows,
  SUM(goods + events) AS n,
  SUM(events) AS events,
  SUM(events) / NULLIF(SUM(goods + events), 0) AS event_rate,
  SUM(unknown_outcome) AS unknown_outcome,
  CAST(SUM(warned_rows) AS BIGINT) AS warned_rows,
  SUM(pd * (goods + events + unknown_outcome)) / NULLIF(SUM(goods + events + unknown_outcome), 0) AS mean_pd,
  SUM(CASE WHEN decision = 'approve' THEN goods + events + unknown_outcome WHEN decision IS NOT NULL THEN 0e0 END)
    / NULLIF(SUM(goods + events + unknown_outcome), 0) AS approval_rate
FROM model.score_counts
GROUP BY sample
