SELECT name AS segment, step, period, state, expected, low, high, share, share_low, share_high, position
FROM model.projections
WHERE type = 'segment' AND position > 0
