-- name = "decisions"
-- holds = "Each row's decision: by a policy, with its reasons; or by expected profit and by risk. Live."
-- grain = "row"
-- role = "start"
-- inputs = ["rule_results", "contributions"]
-- [columns]
-- rule = "The first rule that gives the decision. NULL if it is the model's."
WITH listed AS (
  SELECT results.row_key, declining.position, declining.text, 0 AS is_fallback
  FROM model.rule_results AS results
  JOIN declining ON $is_hit = 1
  UNION ALL
  SELECT results.row_key, 1000 + COALESCE(place, 0), COALESCE(text, $fallback), CASE WHEN text IS NULL THEN 1 ELSE 0 END
  FROM model.rule_results AS results
  LEFT JOIN model_reasons USING (row_key)
  WHERE $needs_the_models
), placed_reasons AS (
  SELECT row_key, text, is_fallback, ROW_NUMBER() OVER (PARTITION BY row_key ORDER BY position) AS place
  FROM listed
)
SELECT
  results.row_key,
  decision,
  rule,
  reason_1,
  reason_2,
  reason_3,
  reason_4,
  pd,
  score,
  grade,
  CASE WHEN has_fallback = 1 THEN CONCAT_WS('; ', warnings, $unspecific) ELSE warnings END AS warnings,
  $version AS model_version,
  scored_by_version
FROM model.rule_results AS results
LEFT JOIN four_reasons USING (row_key)
