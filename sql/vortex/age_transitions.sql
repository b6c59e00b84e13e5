-- name = "age_transitions"
-- holds = "Moves between classes in each band of age, as counted at the fit."
-- grain = "summary"
-- inputs = ["age_counts", "ages", "states"]
-- [columns]
-- from_age = "The band's first age, in periods."
-- to_age = "The band's last age. NULL for the last band, which has no end."
-- n = "Number of moves seen."
SELECT
  bands.from_age,
  CASE WHEN bands.from_age < $oldest THEN bands.to_age END AS to_age,
  origin.state AS from_state,
  COALESCE(destination.state, $exit) AS to_state,
  counts.n,
  counts.probability
FROM model.age_counts AS counts
JOIN (SELECT band, MIN(age) AS from_age, MAX(age) AS to_age FROM model.ages GROUP BY band) AS bands ON bands.band = counts.band
JOIN model.states AS origin ON origin.position = counts.from_position
LEFT JOIN model.states AS destination ON destination.position = counts.to_position
