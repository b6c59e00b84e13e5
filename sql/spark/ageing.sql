-- The recursive step `ageing`, as a fold for Spark.
/* As the recursive step of this name in vortex/ageing.sql. Each seed is folded over the matrices that it will meet. */
WITH columns AS (
  SELECT variant, band, to_position, TRANSFORM(SORT_ARRAY(COLLECT_LIST(STRUCT(from_position, probability))), cell -> cell.probability) AS chances
  FROM model.moves
  GROUP BY variant, band, to_position
), numbered AS (
  SELECT variant AS matrix, band, TRANSFORM(SORT_ARRAY(COLLECT_LIST(STRUCT(to_position, chances))), part -> part.chances) AS columns
  FROM columns
  GROUP BY variant, band
), sown AS (
  SELECT variant, step, origin, age, MAP_FROM_ENTRIES(COLLECT_LIST(STRUCT(position, chance))) AS seed
  FROM seeds
  GROUP BY variant, step, origin, age
), bands AS (
  SELECT age, band, MAX(age) OVER () AS oldest
  FROM model.ages
), plans AS (
  SELECT cohorts.variant, cohorts.step, cohorts.age, SORT_ARRAY(COLLECT_LIST(STRUCT(arriving.step AS later, numbered.columns))) AS plan
  FROM (SELECT DISTINCT variant, step, age FROM seeds) AS cohorts
  JOIN arriving ON arriving.variant = cohorts.variant AND arriving.step > cohorts.step AND arriving.position = 1
  JOIN bands ON bands.age = LEAST(cohorts.age + arriving.step - cohorts.step - 1, bands.oldest)
  JOIN numbered ON numbered.matrix = arriving.matrix AND numbered.band = bands.band
  GROUP BY cohorts.variant, cohorts.step, cohorts.age
), paths AS (
  SELECT
    variant,
    step,
    origin,
    age,
    AGGREGATE(
      COALESCE(plan, ARRAY()),
      ARRAY(TRANSFORM(SEQUENCE(1, classes), place -> COALESCE(seed[place], 0e0))),
      (path, move) -> CONCAT(path, ARRAY(TRANSFORM(
        move.columns, chances -> AGGREGATE(ZIP_WITH(ELEMENT_AT(path, -1), chances, (a, b) -> a * b), 0e0, (a, b) -> a + b)
      )))
    ) AS path
  FROM sown
  LEFT JOIN plans USING (variant, step, age)
  CROSS JOIN (SELECT MAX(position) AS classes FROM arriving) AS sizes
)
SELECT variant, step + later AS step, origin, age + later AS age, place + 1 AS position, chance
FROM paths
LATERAL VIEW POSEXPLODE(path) steps AS later, chances
LATERAL VIEW POSEXPLODE(chances) places AS place, chance
