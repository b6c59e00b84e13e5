SELECT sample, pd AS cutoff, score, tp, fp, fn, tn
FROM model.score_steps
