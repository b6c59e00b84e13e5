-- The loans that fall furthest short of their break-even rate.
SELECT application_id, terms.rate, loans.break_even_rate, loans.target_rate, loans.expected_profit
FROM pricing.loans AS loans
JOIN pricing.terms AS terms USING (application_id)
WHERE loans.expected_profit < 0
ORDER BY loans.break_even_rate - terms.rate DESC
LIMIT 20;
