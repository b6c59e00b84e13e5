WITH bands AS (
  SELECT
    sample,
    decile,
    SUM(goods + events) AS n,
    SUM(events) AS events,
    SUM((goods + events) * pd) / SUM(goods + events) AS mean_pd,
    MIN(score) AS min_score,
    MAX(score) AS max_score
  FROM model.score_counts
  WHERE goods + events > 0 AND decile IS NOT NULL
  GROUP BY sample, decile
), running AS (
  SELECT
    sample,
    decile,
    n,
    events,
    mean_pd,
    min_score,
    max_score,
    SUM(n) OVER (PARTITION BY sample ORDER BY decile) AS cum_n,
    SUM(events) OVER (PARTITION BY sample ORDER BY decile) AS cum_events,
    SUM(n) OVER (PARTITION BY sample) AS all_n,
    NULLIF(SUM(events) OVER (PARTITION BY sample), 0) AS all_events
  FROM bands
)
SELECT
  sample,
  decile,
  n,
  events,
  events / n AS event_rate,
  mean_pd,
  (events / n) / (all_events / all_n) AS lift,
  (cum_events / cum_n) / (all_events / all_n) AS cum_lift,
  cum_events / all_events AS cum_event_share,
  cum_n / all_n AS cum_share,
  min_score,
  max_score
FROM running
