-- The three main reasons for each of the latest declines.
SELECT application_id, ROUND(scores.score) AS score, reasons.position, reasons.feature, reasons.label
FROM application.scores AS scores
JOIN application.reasons AS reasons USING (application_id)
WHERE scores.decision = 'decline' AND reasons.position <= 3
ORDER BY application_id DESC, reasons.position
LIMIT 30;
