-- name = "strategy"
-- holds = "What each cut-off would approve of all applicants, with or without an outcome, from the safest on."
-- grain = "summary"
-- role = "start"
-- inputs = ["score_counts", "loan_results"]
-- [columns]
-- score = "The cut-off in points: approve from this score up. NULL for a model with no points."
-- highest_pd = "The highest PD approved."
-- approved = "Weighted number of applicants approved."
-- approval_rate = "Their share of all applicants."
-- bad_rate = "The bad rate of those whose outcome is known, at the population's bad rate."
-- known_share = "Share of the approved whose outcome is known. Where it is low, trust mean_pd over bad_rate."
-- mean_pd = "Mean PD of all the approved."
-- is_current = "True for the row that approves what the model does today."
-- priced_share = "Share of the approved that the profit model prices. The money is theirs alone."
-- amount = "Amount lent to the approved."
-- expected_loss = "Their lifetime expected loss, as at each loan's start."
WITH placed AS (
  /* One step is a whole point, or a thousandth of PD. An applicant with no score is never approved. */
  SELECT *, $step AS step, CASE WHEN decision = 'approve' THEN 1 ELSE 0 END AS is_approved
  FROM model.score_counts
), marked AS (
  /* Today's cut-off splits the step in which it lies. */
  SELECT
    *,
    CASE WHEN step = MIN(CASE WHEN is_approved = 1 THEN step END) OVER () THEN is_approved ELSE 0 END AS is_last,
    SUM(applicants) OVER () AS everyone,
    SUM(is_approved * applicants) OVER () AS approved_today
  FROM placed
), steps AS (
  SELECT
    step,
    is_last,
    MIN(score) AS lowest_score,
    MAX(pd) AS highest_pd,
    SUM(applicants) AS applicants,
    SUM(applicants * pd) AS pds,
    SUM(population_events) AS events,
    SUM(population_goods + population_events) AS known,
    SUM(unknown_outcome) AS unknown,
    MAX(everyone) AS everyone,
    MAX(approved_today) AS approved_today
  FROM marked
  WHERE step IS NOT NULL AND applicants > 0
  GROUP BY step, is_last
)
SELECT
  CAST(CASE WHEN NOT $has_score THEN NULL WHEN is_last = 1 AND COUNT(*) OVER (PARTITION BY step) > 1 THEN lowest_score ELSE step END AS DOUBLE) AS score,
  highest_pd,
  SUM(applicants) OVER from_safest AS approved,
  LEAST(SUM(applicants) OVER from_safest / everyone, 1e0) AS approval_rate,
  SUM(events) OVER from_safest / NULLIF(SUM(known) OVER from_safest, 0) AS bad_rate,
  SUM(known) OVER from_safest / NULLIF(SUM(known + unknown) OVER from_safest, 0) AS known_share,
  SUM(pds) OVER from_safest / SUM(applicants) OVER from_safest AS mean_pd,
  is_last = 1 AND ABS(SUM(applicants) OVER from_safest - approved_today) < 1e-9 * everyone AS is_current
FROM steps
WINDOW from_safest AS (ORDER BY step DESC, is_last DESC ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW)
