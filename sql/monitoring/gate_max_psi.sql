/* The training rows count too: their values may have been updated since the fit. */
SELECT MAX(psi) AS measured, MAX_BY(feature || ' in the ' || sample || ' rows', psi) AS detail
FROM model.drift
WHERE sample <> 'test'
