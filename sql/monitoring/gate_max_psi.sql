/* The training rows count too: their values may have been updated since the fit. */
SELECT MAX(psi) AS measured, MAX(CASE WHEN place = 1 THEN feature || ' in the ' || sample || ' rows' END) AS detail
FROM (
  SELECT feature, sample, psi, ROW_NUMBER() OVER (ORDER BY psi DESC NULLS LAST, sample, feature COLLATE "C") AS place
  FROM model.drift
  WHERE sample <> 'test'
) AS ranked
