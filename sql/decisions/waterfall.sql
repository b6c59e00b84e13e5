-- name = "waterfall"
-- holds = "The policy's steps in order, with the rows that each one stops. Rows are weighted as in `decision_counts`."
-- grain = "summary"
-- inputs = ["rule_results", "outcomes"]
-- [columns]
-- position = "The step's place: the rules, then the model, then the rules that cannot be evaluated."
-- rule = "The rule's name."
-- hits = "Rows for which it holds."
-- first_hits = "Those for which no earlier step does."
-- sole_hits = "Those for which no other rule does."
-- action = "decline or refer."
-- undecided = "Rows for which it is neither true nor false. They are referred."
-- remaining = "Rows that no step so far has stopped."
-- n = "Weighted number of hits whose outcome is known."
-- event_rate = "Bad rate of the hits whose outcome is known."
-- decided = "Rows whose decision this step gave. A decline goes before a referral, so these add up to the decisions."
-- freed = "Rows that would be approved if this step were dropped."
WITH judged AS (
  SELECT
    steps.position,
    steps.rule,
    steps.action,
    $is_hit AS hit,
    first_hit,
    $rules_hit AS rules_hit,
    $rules_undecided AS rules_undecided,
    CASE WHEN model_decision = 'approve' THEN 0 ELSE 1 END AS model_stops,
    $deciding_step AS deciding_step,
    outcome,
    population_weight,
    weight,
    $size AS size
  FROM model.rule_results AS results
  JOIN model.outcomes AS outcomes USING (row_key)
  CROSS JOIN steps
), counted AS (
  SELECT
    position,
    rule,
    action,
    SUM(CASE WHEN hit = 1 THEN size ELSE 0 END) AS hits,
    SUM(CASE WHEN first_hit = position THEN size ELSE 0 END) AS first_hits,
    SUM(CASE WHEN hit = 1 AND rules_hit = CASE WHEN position <= $rules THEN 1 ELSE 0 END THEN size ELSE 0 END) AS sole_hits,
    SUM(CASE WHEN hit IS NULL THEN size ELSE 0 END) AS undecided,
    SUM(CASE WHEN first_hit IS NULL OR first_hit > position THEN size ELSE 0 END) AS remaining,
    SUM(CASE WHEN deciding_step = position THEN size ELSE 0 END) AS decided,
    /* Dropping a rule also frees the rows for which it alone cannot be evaluated. */
    SUM(CASE
      WHEN COALESCE(hit, 1) = 1
        AND rules_hit + model_stops + CASE WHEN position = $rules + 3 THEN 1 ELSE rules_undecided END = 1
      THEN size ELSE 0
    END) AS freed,
    SUM(CASE WHEN hit = 1 AND outcome IS NOT NULL THEN weight END) AS n,
    SUM(hit * outcome * population_weight) / NULLIF(SUM(CASE WHEN outcome IS NOT NULL THEN hit * population_weight END), 0) AS event_rate
  FROM judged
  GROUP BY position, rule, action
)
SELECT
  position,
  rule,
  hits,
  first_hits,
  sole_hits,
  action,
  undecided,
  remaining,
  n,
  event_rate,
  decided,
  freed
FROM counted
