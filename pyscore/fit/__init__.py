"""Settings and columns in, a model out. No SQL and no files."""
