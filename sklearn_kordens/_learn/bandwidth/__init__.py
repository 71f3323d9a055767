"""A fit with a `bandwidth`, which follows the rows' Gaussian KDE."""
