"""The fitted model, and what is asked of it: scores, integrals, draws and quantiles."""
