SELECT MAX(unseen_share) AS measured, MAX_BY(feature || ' in the ' || sample || ' rows', unseen_share) AS detail
FROM model.data_quality
WHERE sample <> 'test'
