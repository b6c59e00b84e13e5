WITH latest AS (
  SELECT run, subject, figure, value, light, DENSE_RANK() OVER (ORDER BY run DESC) AS age
  FROM model.run_figures
), paired AS (
  SELECT
    subject,
    figure,
    MAX(CASE WHEN age = 2 THEN value END) AS "before",
    MAX(CASE WHEN age = 1 THEN value END) AS "now",
    MAX(CASE WHEN age = 2 THEN light END) AS light_before,
    MAX(CASE WHEN age = 1 THEN light END) AS light_now
  FROM latest
  WHERE age <= 2
  GROUP BY subject, figure
)
SELECT subject, figure, "before", "now", light_before, light_now
FROM paired
WHERE light_before IS DISTINCT FROM light_now
  OR ("before" IS NULL) <> ("now" IS NULL)
  OR ABS("now" - "before") > 1e-9 * ABS("before")
