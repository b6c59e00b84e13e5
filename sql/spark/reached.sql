-- The recursive step `reached`, as a fold for Spark.
/* As the recursive step of this name in vortex/default_chances.sql. */
WITH lines AS (
  SELECT from_position, TRANSFORM(SORT_ARRAY(COLLECT_LIST(STRUCT(to_position, probability))), cell -> cell.probability) AS chances
  FROM model.moves
  WHERE variant = 1
  GROUP BY from_position
), matrix AS (
  SELECT SORT_ARRAY(COLLECT_LIST(STRUCT(position, is_default, chances))) AS classes
  FROM model.states
  JOIN lines ON from_position = position
), paths AS (
  SELECT
    AGGREGATE(
      SEQUENCE(1, last_step),
      ARRAY(TRANSFORM(classes, class -> IF(class.is_default, 1e0, 0e0))),
      (path, step) -> CONCAT(path, ARRAY(TRANSFORM(
        classes,
        class -> IF(
          class.is_default, 1e0, AGGREGATE(ZIP_WITH(ELEMENT_AT(path, -1), class.chances, (a, b) -> a * b), 0e0, (a, b) -> a + b)
        )
      )))
    ) AS path
  FROM matrix
)
SELECT step, place + 1 AS position, probability
FROM paths
LATERAL VIEW POSEXPLODE(path) steps AS step, chances
LATERAL VIEW POSEXPLODE(chances) places AS place, probability
