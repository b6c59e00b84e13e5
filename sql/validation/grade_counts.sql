-- A step: `score_counts` with each row's grade as its risk.
SELECT sample, $position AS risk, pd, score, goods, events, population_goods, population_events, design_effect, auc_design_effect
FROM model.score_counts
WHERE pd IS NOT NULL
