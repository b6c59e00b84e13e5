-- name = "fairness"
-- holds = "Approval and bad rates by segment, each beside the reference segment's."
-- grain = "summary"
-- inputs = ["outcomes"]
-- [columns]
-- n = "Weighted number of rows with a decision."
-- impact_ratio = "The approval rate over the reference segment's."
-- p_value = "Two-sided test that the approval rate is the reference segment's."
-- mean_pd = "Mean PD of all the rows."
-- known_mean_pd = "Mean PD of the rows whose outcome is known."
-- is_reference = "True for the segment that the others are set against."
WITH counted AS (
  SELECT
    sample,
    LOWER(segment) AS folded,
    MIN(segment COLLATE "C") AS segment,
    SUM(CASE WHEN decision IS NOT NULL THEN weight ELSE 0e0 END) AS n,
    /* Kish's size for the population's weights, where each row's own weight is a count. */
    POWER(SUM(population_weight), 2) / NULLIF(SUM(population_weight * population_weight / NULLIF(weight, 0)), 0) AS independent_n,
    SUM(CASE WHEN decision = 'approve' THEN population_weight ELSE 0e0 END)
      / NULLIF(SUM(CASE WHEN decision IS NOT NULL THEN population_weight END), 0) AS approval_rate,
    SUM(population_weight * pd) / NULLIF(SUM(CASE WHEN pd IS NOT NULL THEN population_weight END), 0) AS mean_pd,
    SUM(population_weight * outcome) / NULLIF(SUM(CASE WHEN outcome IS NOT NULL THEN population_weight END), 0) AS event_rate,
    SUM(CASE WHEN outcome IS NOT NULL THEN population_weight * pd END)
      / NULLIF(SUM(CASE WHEN outcome IS NOT NULL AND pd IS NOT NULL THEN population_weight END), 0) AS known_mean_pd
  FROM judged
  JOIN segments USING (row_key)
  GROUP BY sample, LOWER(segment)
), discounted AS (
  SELECT counted.*, independent_n / COALESCE(repeats.design_effect, CAST($design_effect AS DOUBLE), 1e0) AS effective_n
  FROM counted
  LEFT JOIN repeats ON repeats.sample = counted.sample AND repeats.folded = counted.folded
), beside AS (
  SELECT
    discounted.*,
    discounted.folded = chosen.folded AS is_reference,
    MAX(CASE WHEN discounted.folded = chosen.folded THEN approval_rate END) OVER (PARTITION BY sample) AS reference_rate,
    MAX(CASE WHEN discounted.folded = chosen.folded THEN effective_n END) OVER (PARTITION BY sample) AS reference_n
  FROM discounted
  CROSS JOIN chosen
), pooled AS (
  SELECT *, (approval_rate * effective_n + reference_rate * reference_n) / (effective_n + reference_n) AS rate
  FROM beside
), tested AS (
  SELECT *, ABS(approval_rate - reference_rate) / NULLIF(SQRT(ABS(rate * (1 - rate) * (1 / effective_n + 1 / reference_n))), 0) AS z
  FROM pooled
)
SELECT
  sample,
  segment,
  n,
  approval_rate,
  approval_rate / NULLIF(reference_rate, 0) AS impact_ratio,
  CASE WHEN NOT is_reference THEN 2 * $normal_tail END AS p_value,
  mean_pd,
  event_rate,
  known_mean_pd,
  is_reference
FROM tested
