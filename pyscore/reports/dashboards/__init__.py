"""Dashboards on the published copy, and their form for Superset."""
