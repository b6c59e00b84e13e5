-- name = "stock"
-- holds = "Accounts in the latest period, by segment, class and any age. Live."
-- grain = "summary"
-- [columns]
-- period = "The period's number; for dates, 12 x year + month - 1, or the weeks since 1970."
-- n = "Number of accounts."
-- age = "Age in periods. NULL unless the model has `age`."
WITH counted AS (
  SELECT
    period,
    segment,
    state,
    age,
    CAST(COUNT(*) AS DOUBLE) AS n,
    SUM(balance) AS balance,
    CAST(COUNT(balance) AS DOUBLE) AS n_with_balance,
    MAX(period) OVER () AS latest
  FROM snapshots
  WHERE account IS NOT NULL AND period IS NOT NULL AND state IS NOT NULL
  GROUP BY period, segment, state, age
)
SELECT period, segment, state, n, $date AS period_date, $label AS period_label, age, balance, n_with_balance
FROM counted
WHERE period = latest
