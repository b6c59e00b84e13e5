SELECT label AS segment, observed, expected, chi_square, df, p_value
FROM tests
JOIN tails USING (label)
