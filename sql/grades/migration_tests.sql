-- name = "migration_tests"
-- holds = "The ECB's tests that a move between grades is no commoner than the move that is one grade shorter."
-- grain = "summary"
-- inputs = ["migration", "master_scale"]
-- [columns]
-- from_grade = "The grade then."
-- to_grade = "The grade now."
-- n_rows = "Rows that had from_grade."
-- share = "Share of them that made this move."
-- nearer_share = "Share of them that made the move which is one grade shorter."
-- z = "share less nearer_share, in standard errors."
-- p_value = "One-sided: a small one says that the longer move is the commoner."
WITH moves AS (
  SELECT *, SUM(n_rows) OVER (PARTITION BY from_date, from_position) AS size
  FROM model.migration
), used AS (
  /* A grade that no row has is skipped: a card with few distinct scores may be unable to give it. */
  SELECT from_date, position, LAG(position) OVER in_order AS safer, LEAD(position) OVER in_order AS riskier
  FROM (SELECT from_date, to_position AS position FROM moves UNION SELECT from_date, from_position FROM moves) AS listed
  WINDOW in_order AS (PARTITION BY from_date ORDER BY position)
), paired AS (
  SELECT moves.*, COALESCE(nearer.share, 0e0) AS nearer_share
  FROM moves
  JOIN used ON used.from_date = moves.from_date AND used.position = moves.to_position
  LEFT JOIN moves AS nearer
    ON nearer.from_date = moves.from_date
    AND nearer.from_position = moves.from_position
    AND nearer.to_position = CASE WHEN moves.to_position > moves.from_position THEN used.safer ELSE used.riskier END
  WHERE moves.to_position <> moves.from_position
), tested AS (
  /* The variance of the difference of two cells of a multinomial. Its floor is for a move that all rows made. */
  SELECT *, (share - nearer_share) / SQRT(GREATEST(share + nearer_share - POWER(share - nearer_share, 2), 1e0 / size) / size) AS z
  FROM paired
)
SELECT from_date, to_date, from_grade, to_grade, CAST(size AS BIGINT) AS n_rows, share, nearer_share, z, $normal_tail AS p_value
FROM tested
