-- name = "closing_backtest"
-- holds = "The defaults that each closing expected within a year, and those that later closings show."
-- grain = "summary"
-- inputs = ["closings", "closing_totals"]
-- [columns]
-- months_followed = "The months that later closings cover, up to 12."
-- expected_defaults = "The sum of the twelve-month PDs."
-- defaults = "Loans in stage 3 at a closing within twelve months."
-- z = "Defaults less those expected, in standard deviations of independent defaults. NULL until all twelve months are seen."
-- months_seen = "How many of the next twelve months have a closing. A default can come and go unseen in the others."
-- fewest_defaults = "If the PDs are right, a year brings fewer defaults once in 200. It allows for `rho`."
-- most_defaults = "If the PDs are right, a year brings more defaults once in 200. It allows for `rho`."
-- verdict = "too many, as soon as there are; too few or as expected, once all twelve months are seen; and otherwise NULL."
WITH dates AS (
  SELECT *, 12 * YEAR(closed_on) + MONTH(closed_on) AS month_number
  FROM model.closing_totals
), followed AS (
  SELECT
    dates.closed_on,
    MAX(later.month_number - dates.month_number) AS months_since,
    COUNT(DISTINCT CASE WHEN later.month_number <= dates.month_number + 12 THEN later.month_number END) AS months_seen
  FROM dates
  JOIN dates AS later ON later.month_number > dates.month_number
  GROUP BY dates.closed_on
), in_default AS (
  SELECT row_key, closed_on AS seen_on, LAG(closed_on) OVER (PARTITION BY row_key ORDER BY closed_on) AS seen_before
  FROM model.closings
  WHERE stage = 3
), new_in_default AS (
  /* Only the first closing of each spell in default is needed, which keeps the next join small. */
  SELECT in_default.row_key, seen_on, dates.month_number AS month_seen
  FROM in_default
  JOIN dates ON dates.closed_on = seen_on
  WHERE seen_before IS NULL OR seen_before < dates.opened_on
), defaulted AS (
  SELECT DISTINCT closed_on, stage, row_key
  FROM model.closings AS closings
  JOIN new_in_default USING (row_key)
  WHERE stage < 3 AND exposure > 0 AND seen_on > closed_on AND month_seen <= 12 * YEAR(closed_on) + MONTH(closed_on) + 12
), counted AS (
  SELECT closed_on, stage, COUNT(*) AS defaults
  FROM defaulted
  GROUP BY closed_on, stage
), expected AS (
  SELECT closed_on, 1 AS stage, loans_1 AS loans, expected_1 AS expected_defaults, variance_1 AS variance, rho, fewest_1 AS fewest, most_1 AS most
  FROM dates
  UNION ALL
  SELECT closed_on, 2, loans_2, expected_2, variance_2, rho, fewest_2, most_2
  FROM dates
), totals AS (
  SELECT expected.*, months_since, months_seen, COALESCE(defaults, 0) AS defaults
  FROM expected
  JOIN followed ON followed.closed_on = expected.closed_on
  LEFT JOIN counted ON counted.closed_on = expected.closed_on AND counted.stage = expected.stage
  WHERE loans > 0
)
SELECT
  closed_on,
  stage,
  CAST(loans AS BIGINT) AS n_loans,
  CASE WHEN months_since < 12 THEN months_since ELSE 12 END AS months_followed,
  expected_defaults,
  defaults,
  CASE WHEN months_seen = 12 AND variance > 0 THEN (defaults - expected_defaults) / SQRT(variance) END AS z,
  months_seen,
  rho,
  CAST(fewest AS BIGINT) AS fewest_defaults,
  CAST(most AS BIGINT) AS most_defaults,
  CASE
    WHEN defaults > most THEN 'too many'
    WHEN months_seen = 12 AND defaults < fewest THEN 'too few'
    WHEN months_seen = 12 THEN 'as expected'
  END AS verdict
FROM totals
