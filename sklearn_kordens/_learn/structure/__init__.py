"""Fit what a mixture's components share: the columns' order, curves and labels."""
