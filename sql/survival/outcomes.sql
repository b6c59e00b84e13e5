-- name = "outcomes"
-- holds = "Each row's score beside its sample, outcome and weight. All evaluation starts here."
-- grain = "row"
-- role = "working"
-- published = false
-- reused = true
-- inputs = ["scores", "scores_at_entry"]
-- [columns]
-- effective_share = "What censoring leaves of the evidence in the row's decile, by Greenwood's formula."
-- own_weight = "The row's weight before that adjustment."
WITH placed AS (
  SELECT
    scores.row_key,
    $sample AS sample,
    CASE
      WHEN followed.event = 1 AND followed.duration <= $horizon THEN 1
      WHEN followed.duration >= $horizon THEN 0
    END AS outcome,
    CASE WHEN followed.duration >= $horizon THEN $horizon ELSE followed.duration END AS seen_for,
    $weight AS weight,
    scores.pd,
    scores.decile,
    scores.decision,
    scores.warnings
  FROM model.scores AS scores
  JOIN followed USING (row_key)
  LEFT JOIN model.fit_rows AS fit_rows USING (row_key)
), losses AS (
  SELECT
    sample,
    decile,
    seen_for,
    SUM(CASE WHEN outcome IS NULL THEN weight ELSE 0e0 END) AS lost,
    SUM(CASE WHEN outcome = 1 THEN weight ELSE 0e0 END) AS failed,
    SUM(CASE WHEN outcome = 0 THEN weight ELSE 0e0 END) AS lasted,
    SUM(weight) AS leaving,
    SUM(SUM(weight)) OVER (
      PARTITION BY sample, decile ORDER BY seen_for DESC ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    ) AS outlasting
  FROM placed
  WHERE seen_for IS NOT NULL AND weight > 0
  GROUP BY sample, decile, seen_for
), risks AS (
  SELECT *, leaving + COALESCE(outlasting, 0e0) AS at_risk, lost + lasted + COALESCE(outlasting, 0e0) AS spared
  FROM losses
), heirs AS (
  /* A row lost before the horizon hands its weight to those of its decile that outlast it. */
  SELECT
    sample,
    decile,
    seen_for,
    EXP(COALESCE(SUM(LN(1 + lost / outlasting)) OVER (
      PARTITION BY sample, decile ORDER BY seen_for ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    ), 0e0)) AS inflation,
    /* If the last of them is lost too, the decile's rate at the horizon is not known yet. */
    MAX(CASE WHEN lost > 0 AND outlasting IS NULL THEN 1 ELSE 0 END) OVER (PARTITION BY sample, decile) = 0 AS is_known,
    EXP(SUM(CASE WHEN spared > 0 THEN LN(spared / at_risk) ELSE 0e0 END) OVER (PARTITION BY sample, decile)) AS survival,
    SUM(CASE WHEN spared > 0 THEN failed / at_risk / spared ELSE 0e0 END) OVER (PARTITION BY sample, decile) AS greenwood,
    SUM(lasted) OVER (PARTITION BY sample, decile) AS all_lasted,
    SUM(failed) OVER (PARTITION BY sample, decile) AS all_failed,
    SUM(leaving) OVER (PARTITION BY sample, decile) AS all_rows
  FROM risks
)
SELECT
  placed.row_key,
  placed.sample,
  CASE WHEN heirs.is_known THEN placed.outcome END AS outcome,
  CASE
    WHEN heirs.is_known AND placed.outcome IS NULL THEN 0e0
    WHEN heirs.is_known THEN placed.weight * heirs.inflation
    ELSE placed.weight
  END AS weight,
  placed.pd AS risk,
  placed.pd,
  CAST(NULL AS DOUBLE) AS score,
  placed.decile,
  placed.decision,
  placed.warnings,
  /* The number of uncensored rows that would give Greenwood's variance, as a share of the decile. */
  CASE
    WHEN heirs.all_lasted > 0 AND heirs.greenwood > 0 THEN (1 - heirs.survival) / (heirs.survival * heirs.greenwood)
    ELSE heirs.all_lasted + heirs.all_failed
  END / heirs.all_rows AS effective_share,
  placed.weight AS own_weight
FROM placed
LEFT JOIN heirs
  ON heirs.sample = placed.sample AND heirs.decile = placed.decile AND heirs.seen_for = placed.seen_for
