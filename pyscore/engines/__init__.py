"""PostgreSQL and Spark: connecting, deploying views, and fitting on rows that stay there."""
