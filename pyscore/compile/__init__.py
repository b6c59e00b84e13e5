"""A model in, SQL views out."""
