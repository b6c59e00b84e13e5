"""Fitted models as plain data, and what they predict in numpy."""
