"""The report of a portfolio forecast."""
