SELECT MAX(unseen_share) AS measured, MAX(CASE WHEN place = 1 THEN feature || ' in the ' || sample || ' rows' END) AS detail
FROM (
  SELECT feature, sample, unseen_share, ROW_NUMBER() OVER (ORDER BY unseen_share DESC NULLS LAST, sample, feature COLLATE "C") AS place
  FROM model.data_quality
  WHERE sample <> 'test'
) AS ranked
