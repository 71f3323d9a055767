"""Fit a mixture by EM, at the sizes 1, 2, 4, …, and combine those sizes."""
