-- A step: each cell's last point, for the charts, and its point with the widest gap, for the interval of KS.
SELECT
  sample,
  CAST(NULL AS DOUBLE) AS risk,
  CAST(NULL AS DOUBLE) AS pd,
  CAST(NULL AS DOUBLE) AS score,
  CASE WHEN place = 0 THEN last_tp ELSE widest_tp END AS tp,
  CASE WHEN place = 0 THEN last_fp ELSE widest_fp END AS fp,
  all_events,
  all_goods,
  design_effect,
  auc_design_effect
FROM model.cells
/* That interval also asks whether the curve has over 20 steps, so a cell has a row for each of its first 21. */
JOIN (SELECT UNNEST(RANGE(21)) AS place) AS places ON place < steps
