SELECT COUNT(*) AS n_rows, COUNT(warnings) AS warned_rows
FROM model.warned
