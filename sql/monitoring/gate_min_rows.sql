SELECT COUNT(*) AS measured, 'the source' AS detail
FROM model.source
