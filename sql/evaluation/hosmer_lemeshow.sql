SELECT label AS sample, chi_square, df, p_value
FROM tests
JOIN tails USING (label)
