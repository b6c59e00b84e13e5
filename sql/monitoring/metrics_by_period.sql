WITH sizes AS (
  SELECT sample, SUM(goods + events) / NULLIF(SUM(weight), 0) AS known_share
  FROM period_counts
  GROUP BY sample
)
SELECT sample AS period, known_share, n, events, auc, gini, ks, brier, event_rate, mean_pd
FROM sizes
LEFT JOIN measures USING (sample)
