-- The recursive step `reach`, as a fold for Spark.
/* As the recursive step of this name in vortex/reach.sql. The fold keeps every step's chances. */
WITH columns AS (
  SELECT variant, to_position, TRANSFORM(SORT_ARRAY(COLLECT_LIST(STRUCT(from_position, probability))), cell -> cell.probability) AS chances
  FROM model.moves
  GROUP BY variant, to_position
), numbered AS (
  SELECT variant AS matrix, TRANSFORM(SORT_ARRAY(COLLECT_LIST(STRUCT(to_position, chances))), part -> part.chances) AS columns
  FROM columns
  GROUP BY variant
), arrivals AS (
  SELECT variant, step, matrix, TRANSFORM(SORT_ARRAY(COLLECT_LIST(STRUCT(position, expected))), cell -> cell.expected) AS entrants
  FROM arriving
  GROUP BY variant, step, matrix
), plans AS (
  SELECT variant, MAX(SIZE(entrants)) AS classes, SORT_ARRAY(COLLECT_LIST(STRUCT(step, entrants, columns))) AS plan
  FROM arrivals
  JOIN numbered USING (matrix)
  GROUP BY variant
), paths AS (
  SELECT
    variant,
    origin,
    AGGREGATE(
      plan,
      ARRAY(TRANSFORM(SEQUENCE(1, classes), place -> IF(place = origin, 1e0, 0e0))),
      (path, move) -> CONCAT(path, ARRAY(ZIP_WITH(
        move.columns,
        move.entrants,
        (chances, entering) -> AGGREGATE(ZIP_WITH(ELEMENT_AT(path, -1), chances, (a, b) -> a * b), 0e0, (a, b) -> a + b)
          + IF(origin = 0, entering, 0e0)
      )))
    ) AS path
  FROM plans
  LATERAL VIEW EXPLODE(SEQUENCE(0, classes)) origins AS origin
)
SELECT variant, CAST(step AS BIGINT) AS step, origin, place + 1 AS position, chance
FROM paths
LATERAL VIEW POSEXPLODE(path) steps AS step, chances
LATERAL VIEW POSEXPLODE(chances) places AS place, chance
