"""Prepare the training rows: how they were recorded, their jitter and their folds."""
