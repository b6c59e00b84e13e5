"""The DuckDB file: transactions, stored models, published views and the check before publishing."""
