-- name = "by_overlay"
-- holds = "What each overlay adds to the provision, if closed now."
-- grain = "summary"
-- inputs = ["staged_losses"]
-- [columns]
-- overlay = "Its name."
-- amount = "What is booked."
-- position = "Its number."
-- requested = "Its total before any loan's provision is held to its bounds."
SELECT
  overlay,
  COUNT(CASE WHEN asked <> 0 THEN 1 END) AS n_loans,
  CASE WHEN COUNT(booked) = COUNT(*) THEN SUM(booked) END AS amount,
  position,
  CASE WHEN COUNT(asked) = COUNT(*) THEN SUM(asked) END AS requested
FROM (
  SELECT overlays.overlay, position, $asked AS asked, $booked AS booked
  FROM model.staged_losses
  CROSS JOIN overlays
) AS amounts
GROUP BY position, overlay
