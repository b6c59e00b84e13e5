"""HTML reports, read from the published views."""
