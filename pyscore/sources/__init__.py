"""Files, tables and queries become the `source` schema."""
