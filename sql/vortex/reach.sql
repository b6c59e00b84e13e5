-- A step: where today's accounts, or their balances, and the entrants are at each step.
WITH RECURSIVE today AS MATERIALIZED (
  SELECT variant, position AS origin, position, $held AS n, elapsed, $warnings AS warnings
  FROM model.starts
), arriving AS MATERIALIZED (
  SELECT variant, step, position, $entering AS expected, matrix
  FROM model.entrants
), reach AS (
  /* For today's accounts of the class `origin`: the chance of being in each class. For origin 0: the mean entrants there. */
  SELECT variant, CAST(0 AS BIGINT) AS step, origin, position, 1e0 AS chance
  FROM today
  UNION ALL
  /* If only the recursive part read `arriving`, DuckDB would compute it again at every step. */
  SELECT variant, 0, 0, position, 0e0
  FROM arriving
  WHERE step = 1
  UNION ALL
  SELECT
    reach.variant,
    reach.step + 1,
    reach.origin,
    moves.to_position,
    /* Chances too small to matter are left out, as PostgreSQL raises where a product underflows. */
    SUM(CASE WHEN reach.chance > 1e-100 THEN reach.chance * moves.probability ELSE 0e0 END)
      + CASE WHEN reach.origin = 0 THEN MAX(arriving.expected) ELSE 0e0 END
  FROM reach
  JOIN arriving ON arriving.variant = reach.variant AND arriving.step = reach.step + 1
  JOIN model.matrices AS moves
    ON moves.variant = arriving.matrix AND moves.from_position = reach.position AND moves.to_position = arriving.position
  GROUP BY reach.variant, reach.step, reach.origin, moves.to_position
)
SELECT variant, step, origin, 0 AS age, position, chance
FROM reach
