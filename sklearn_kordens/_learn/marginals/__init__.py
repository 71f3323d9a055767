"""Fit each column's marginal transform."""
