"""Turns DuckDB's views into another engine's. What an engine cannot express raises; it is never approximated."""
