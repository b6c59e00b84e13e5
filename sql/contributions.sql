SELECT
  placed.row_key,
  placed.feature,
  bins.label,
  COALESCE(placed.line_points, bins.points) AS points,
  placed.best_points,
  placed.bin,
  placed.value
FROM placed
JOIN model.bins AS bins
  ON bins.feature = placed.feature AND bins.bin = placed.bin
