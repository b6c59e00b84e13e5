-- A step: `scores`, with the history score of each row's subject as in history_scores.sql. It is NULL if its rows overlap.
WITH stays AS (
  SELECT
    scores.*,
    observed.subject AS ":subject",
    observed.time - COALESCE(observed.entry, 0e0) AS ":length",
    COALESCE(observed.entry, 0e0) < LAG(observed.time) OVER (PARTITION BY observed.subject ORDER BY observed.time) AS ":overlaps"
  FROM model.scores AS scores
  JOIN observed USING (row_key)
), averaged AS (
  SELECT
    *,
    CASE
      WHEN ":subject" IS NOT NULL AND COUNT(CASE WHEN ":overlaps" AND ":length" > 0 THEN 1 END) OVER history = 0
      THEN SUM(":length" * linear_predictor) OVER history / NULLIF(SUM(":length") OVER history, 0)
    END AS ":mean"
  FROM stays
  WINDOW history AS (PARTITION BY ":subject")
)
SELECT *, EXP(CASE WHEN ":mean" > 700 THEN 700e0 WHEN ":mean" < -700 THEN -700e0 ELSE ":mean" END) AS risk_score
FROM averaged
