/* The newest sample that has both good and bad rows: in alphabetical order, new, test and then train. */
SELECT MIN_BY(gini, sample) AS measured, 'the ' || MIN(sample) || ' rows' AS detail
FROM model.metrics
WHERE gini IS NOT NULL
