-- A logit and a survival model of the same 12 months, each on its own test sample.
SELECT 'logit' AS model, n, event_rate, mean_pd, auc, ks FROM logit.metrics WHERE sample = 'test'
UNION ALL
SELECT 'default_time', n, event_rate, mean_pd, auc, ks FROM default_time.metrics WHERE sample = 'test';
