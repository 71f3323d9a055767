"""Integrals, draws and quantiles of a fitted density."""
