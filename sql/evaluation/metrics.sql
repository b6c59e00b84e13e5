-- name = "metrics"
-- holds = "How well the model ranks and predicts, by sample. Tied scores are one step."
-- grain = "summary"
-- role = "start"
-- inputs = ["score_steps"]
WITH totals AS (
  /* Each is a plain sum or maximum, so that a report can take it over parts of the curve first. */
  SELECT
    sample,
    SUM(goods + events) AS n,
    SUM(events) AS events,
    /* Each good row is outranked by the riskier bad rows, and by half of those tied with it. */
    SUM(goods * (tp - events / 2)) AS outranked,
    MAX(ABS(LEAST(tp, all_events) / NULLIF(all_events, 0) - LEAST(fp, all_goods) / NULLIF(all_goods, 0))) AS ks,
    /* DeLong: the squares of each bad row's share of the goods that are safer, and each good row's of the bads. */
    SUM(events * POWER(1 - (fp - goods / 2) / NULLIF(all_goods, 0), 2)) AS bad_squares,
    SUM(goods * POWER((tp - events / 2) / NULLIF(all_events, 0), 2)) AS good_squares,
    SUM(goods) AS goods,
    SUM(events * (1 - pd) * (1 - pd) + goods * pd * pd) AS squares,
    SUM((goods + events) * pd) AS expected,
    SUM(population_goods + population_events) AS population_n,
    SUM(population_events) AS population_events,
    SUM((population_goods + population_events) * pd) AS population_expected,
    SUM(population_events * (1 - pd) * (1 - pd) + population_goods * pd * pd) AS population_squares,
    MAX(design_effect) AS design_effect,
    MAX(auc_design_effect) AS auc_design_effect
  FROM model.score_steps
  GROUP BY sample
), ranked AS (
  SELECT *, outranked / NULLIF(events * goods, 0) AS auc FROM totals
)
SELECT
  sample,
  n,
  events,
  auc,
  2 * auc - 1 AS gini,
  ks,
  squares / n AS brier,
  events / n AS event_rate,
  expected / n AS mean_pd,
  population_events / population_n AS population_event_rate,
  population_expected / population_n AS population_mean_pd,
  population_squares / population_n AS population_brier,
  CASE WHEN events >= 2 AND goods >= 2 THEN SQRT(auc_design_effect * ABS(
    (bad_squares / events - auc * auc) / (events - 1) + (good_squares / goods - auc * auc) / (goods - 1)
  )) END AS auc_std_error,
  design_effect,
  auc_design_effect
FROM ranked
