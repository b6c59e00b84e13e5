-- name = "balance_history"
-- holds = "The balance, new lending, repayments and write-offs of each past period. Flows are NULL if the period before is absent. Live."
-- grain = "summary"
-- inputs = ["moves", "states"]
-- [columns]
-- written_off = "The balance that left from a default class. NULL if no class is in default."
WITH summed AS (
  SELECT
    moves.period,
    moves.period_label,
    moves.period_date,
    SUM(moves.balance) AS balance,
    COALESCE(SUM(CASE WHEN origin.is_default THEN moves.balance END), 0e0) AS default_balance,
    COALESCE(SUM(CASE WHEN moves.is_new THEN moves.balance END), 0e0) AS new_balance,
    COALESCE(SUM(CASE
      WHEN origin.is_default AND moves.to_state = $exit THEN moves.balance
      WHEN origin.is_default OR destination.is_default THEN moves.emptied
    END), 0e0) AS to_be_written_off
  FROM model.moves AS moves
  LEFT JOIN model.states AS origin ON origin.state = moves.from_state
  LEFT JOIN model.states AS destination ON destination.state = moves.to_state
  GROUP BY moves.period, moves.period_label, moves.period_date
), paired AS (
  SELECT
    *,
    period - LAG(period) OVER in_order = $step AS follows,
    LAG(balance) OVER in_order AS opening_balance,
    LAG(to_be_written_off) OVER in_order AS written_off
  FROM summed
  WINDOW in_order AS (ORDER BY period)
)
SELECT
  (period - $first) // $step AS i,
  period_label AS period,
  CASE WHEN follows THEN new_balance END AS new_balance,
  CASE WHEN follows THEN opening_balance + new_balance - written_off - balance END AS repaid,
  CASE WHEN follows AND $has_default THEN written_off END AS written_off,
  balance,
  default_balance,
  period_date
FROM paired
