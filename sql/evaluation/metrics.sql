WITH totals AS (
  SELECT
    sample,
    SUM(goods + events) AS n,
    SUM(events) AS events,
    /* Each good row is outranked by the riskier bad rows, and by half of those tied with it. */
    SUM(goods * (tp - events / 2)) / NULLIF(SUM(events) * SUM(goods), 0) AS auc,
    MAX(ABS(LEAST(tp, all_events) / NULLIF(all_events, 0) - LEAST(fp, all_goods) / NULLIF(all_goods, 0))) AS ks,
    SUM(events * (1 - pd) * (1 - pd) + goods * pd * pd) / SUM(goods + events) AS brier,
    SUM((goods + events) * pd) / SUM(goods + events) AS mean_pd
  FROM model.score_steps
  GROUP BY sample
)
SELECT
  sample,
  n,
  events,
  auc,
  2 * auc - 1 AS gini,
  ks,
  brier,
  events / n AS event_rate,
  mean_pd
FROM totals
