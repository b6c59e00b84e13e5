"""Rows reduced to counts, and counts merged into bins."""
