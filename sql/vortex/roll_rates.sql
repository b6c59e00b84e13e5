SELECT
  origin.state,
  SUM(moves.n) AS n,
  SUM(CASE WHEN destination.position > origin.position THEN moves.probability ELSE 0e0 END) AS rolls_forward,
  SUM(CASE WHEN destination.position = origin.position THEN moves.probability ELSE 0e0 END) AS stays,
  SUM(CASE WHEN destination.position < origin.position THEN moves.probability ELSE 0e0 END) AS rolls_back,
  SUM(CASE WHEN moves.to_state = $exit THEN moves.probability ELSE 0e0 END) AS leaves,
  SUM(CASE WHEN destination.position > origin.position THEN 1 ELSE 0 END * moves.balance_probability) AS balance_rolls_forward,
  origin.position
FROM model.transitions AS moves
JOIN model.states AS origin ON origin.state = moves.from_state
LEFT JOIN model.states AS destination ON destination.state = moves.to_state
GROUP BY origin.state, origin.position
