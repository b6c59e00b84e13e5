-- The measure of the gate `min_gini`.
/* The newest sample with enough good and bad rows: in alphabetical order, new, test and then train. */
SELECT
  MAX(CASE WHEN place = 1 THEN gini END) AS measured,
  MAX(CASE WHEN place = 1 THEN 'the ' || sample || ' rows' END) AS detail,
  MAX(CASE WHEN place = 1 AND is_sure THEN 1 ELSE 0 END) = 1 AS is_sure,
  MAX(CASE WHEN sample = 'new' AND (place > 1 OR (gini < $limit AND NOT is_sure)) THEN 1 ELSE 0 END) = 1 AS too_few_rows
FROM (
  SELECT
    sample,
    gini,
    /* Hanley and McNeil's variance of an AUC that is just at the limit. New rows need not prove what the fit's own show. */
    sample <> 'new' OR COALESCE(LEAD(gini) OVER (ORDER BY sample) < $limit, FALSE) OR $auc - auc > $z * SQRT(
      COALESCE(auc_design_effect, 1e0) * ($auc * (1 - $auc) + events * $per_event + (n - events) * $per_other) / (events * (n - events))
    ) AS is_sure,
    ROW_NUMBER() OVER (ORDER BY sample = 'new' AND LEAST(events, n - events) < 10, sample) AS place
  FROM model.metrics
  WHERE gini IS NOT NULL
) AS ranked
