-- A step: the ledger's entrants in each period. Accounts in the first, or just after an absent one, are not known to be new.
SELECT i, entrants
FROM (
  SELECT
    (period - $first) // $step AS i,
    CAST(SUM(CASE WHEN is_new THEN n ELSE 0 END) AS DOUBLE) AS entrants,
    (period - LAG(period) OVER (ORDER BY period)) // $step AS since_last
  FROM model.moves
  GROUP BY period
) AS periods
WHERE since_last = 1
