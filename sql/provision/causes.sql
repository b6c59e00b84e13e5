-- name = "causes"
-- holds = "Why the provision moved on the loans that are in a closing and in the one before."
-- grain = "summary"
-- role = "start"
-- inputs = ["closing_totals"]
-- [columns]
-- cause = "model, scenarios, stage, pd, lgd, exposure or time."
-- amount = "What changing it adds, once the causes before it are changed. They add up to the `remeasurement` of `movement`."
-- position = "The order in which the causes are changed."
SELECT closed_on, cause, $amount AS amount, position
FROM model.closing_totals
CROSS JOIN listed_causes
WHERE opened_on IS NOT NULL
