-- A step: as reach.sql, where the matrix depends on the age. Each class and age is an origin of its own.
WITH RECURSIVE today AS MATERIALIZED (
  SELECT variant, age * $classes + position AS origin, age, position, $held AS n, elapsed, $warnings AS warnings
  FROM model.cohorts
), arriving AS MATERIALIZED (
  SELECT variant, step, position, $entering AS expected, matrix
  FROM model.entrants
), seeds AS (
  SELECT variant, CAST(0 AS BIGINT) AS step, origin, age, position, 1e0 AS chance
  FROM today
  UNION ALL
  SELECT arriving.variant, arriving.step, 0, ages.age, arriving.position, arriving.expected * ages.entry_share
  FROM arriving
  JOIN model.ages AS ages ON ages.entry_share > 0
), ageing AS (
  SELECT variant, step, origin, age, position, chance
  FROM seeds
  UNION ALL
  SELECT
    ageing.variant,
    ageing.step + 1,
    ageing.origin,
    ageing.age + 1,
    moves.to_position,
    /* Chances too small to matter are left out, as PostgreSQL raises where a product underflows. */
    SUM(CASE WHEN ageing.chance > 1e-100 THEN ageing.chance * moves.probability ELSE 0e0 END)
  FROM ageing
  JOIN arriving ON arriving.variant = ageing.variant AND arriving.step = ageing.step + 1 AND arriving.position = 1
  JOIN model.ages AS ages ON ages.age = LEAST(ageing.age, $oldest)
  JOIN model.matrices AS moves
    ON moves.variant = arriving.matrix AND moves.band = ages.band AND moves.from_position = ageing.position
  GROUP BY ageing.variant, ageing.step, ageing.origin, ageing.age, moves.to_position
)
SELECT variant, step, origin, age, position, chance
FROM ageing
