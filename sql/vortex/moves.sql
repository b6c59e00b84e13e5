-- name = "moves"
-- holds = "Accounts by period, segment, class and what they did next. Live."
-- grain = "summary"
-- [columns]
-- period = "The period's number; for dates, 12 x year + month - 1, or the weeks since 1970."
-- to_state = "The class moved to, exit, or NULL if the next period is not seen."
-- is_new = "True for an account's first snapshot."
-- is_gap = "True if the account's next snapshot skips a period."
-- n = "Number of accounts."
-- age = "Age in periods. NULL unless the model has `age`."
-- next_balance = "The same accounts' balance one period on, if they have a class then."
-- emptied = "The part of balance that is owed by accounts which have no balance one period on."
WITH periods AS (
  SELECT DISTINCT period
  FROM snapshots
), followed AS (
  SELECT
    period,
    segment,
    state,
    balance,
    age,
    $next_balance AS next_balance,
    LAG(period) OVER history IS NULL AS is_new,
    LEAD(period) OVER history AS next_period,
    LEAD(state) OVER history AS next_state
  FROM snapshots
  WHERE account IS NOT NULL AND period IS NOT NULL AND state IS NOT NULL
  WINDOW history AS (PARTITION BY account ORDER BY period)
), classed AS (
  SELECT
    followed.period,
    segment,
    state AS from_state,
    CASE
      WHEN next_period = followed.period + $step THEN next_state
      /* An account is seen to leave only if the next period has snapshots. */
      WHEN next_period IS NULL AND following_period.period IS NOT NULL THEN $exit
    END AS to_state,
    is_new,
    COALESCE(next_period > followed.period + $step, FALSE) AS is_gap,
    balance,
    age,
    CASE WHEN next_period = followed.period + $step AND balance IS NOT NULL THEN next_balance END AS next_balance
  FROM followed
  LEFT JOIN periods AS following_period ON following_period.period = followed.period + $step
)
SELECT
  period,
  segment,
  from_state,
  to_state,
  is_new,
  is_gap,
  COUNT(*) AS n,
  SUM(balance) AS balance,
  $date AS period_date,
  $label AS period_label,
  age,
  SUM(next_balance) AS next_balance,
  SUM(CASE WHEN next_balance <= 0 AND balance > 0 THEN balance END) AS emptied,
  COUNT(balance) AS n_with_balance
FROM classed
GROUP BY period, segment, from_state, to_state, is_new, is_gap, age
