-- Every model's test figures, the best of each target first.
SELECT target, rank, model, kind, n, auc, ks, brier
FROM pyscore.leaderboard
WHERE sample = 'test'
ORDER BY target, rank;
