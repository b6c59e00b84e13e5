-- The measure of the gate `max_unseen_share`.
SELECT
  MAX(CASE WHEN place = 1 THEN unseen_share END) AS measured,
  MAX(CASE WHEN place = 1 THEN feature || ' in ' || rows_judged END) AS detail,
  MAX(CASE WHEN place = 1 AND is_sure THEN 1 ELSE 0 END) = 1 AS is_sure,
  MAX(CASE WHEN place = 1 AND unseen_share > $limit AND NOT is_sure THEN 1 ELSE 0 END) = 1 AS too_few_rows
FROM (
  SELECT
    *,
    ROW_NUMBER() OVER (
      ORDER BY is_sure AND unseen_share > $limit DESC, unseen_share DESC, rows_judged COLLATE "C", feature COLLATE "C"
    ) AS place
  FROM (
    SELECT
      feature,
      /* Values that only rejects have are never seen in training, and are no change. */
      GREATEST(unseen_share - usual_unseen_share, 0e0) AS unseen_share,
      /* The binomial likelihood ratio against a true share at the limit. */
      2 * effective_n * (
        seen * LN((seen + 1e-12) / (allowed + 1e-12)) + (1 - seen) * LN((ABS(1 - seen) + 1e-12) / (1 - allowed + 1e-12))
      ) > $z * $z AS is_sure,
      $latest_rows AS rows_judged
    FROM (SELECT *, unseen_share AS seen, LEAST(usual_unseen_share + $limit, 1e0) AS allowed FROM model.latest_drift) AS latest
    WHERE unseen_share IS NOT NULL
    UNION ALL
    SELECT feature, unseen_share, TRUE, 'the train rows'
    FROM model.data_quality
    WHERE sample = 'train'
  ) AS judged
) AS ranked
