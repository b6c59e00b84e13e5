-- name = "by_scenario"
-- holds = "Each scenario's expected credit loss at today's stages, and the provision if it alone held and were closed now."
-- grain = "summary"
-- inputs = ["staged_losses", "scenario_paths"]
-- [columns]
-- weight = "The scenario's probability."
-- position = "The scenario's number."
-- n_stage_2 = "The loans in stage 2 if the scenario alone held."
WITH scenarios AS (
  SELECT DISTINCT position, scenario, weight, lgd_factor
  FROM model.scenario_paths
)
SELECT
  scenario,
  CASE WHEN COUNT($ecl) = COUNT(*) THEN SUM($ecl) END AS ecl,
  weight,
  position,
  CASE WHEN COUNT($provision) = COUNT(*) THEN SUM($provision) END AS stressed_provision,
  COUNT(CASE WHEN $stage = 2 AND exposure > 0 THEN 1 END) AS n_stage_2,
  lgd_factor
FROM model.staged_losses
CROSS JOIN scenarios
GROUP BY position, scenario, weight, lgd_factor
