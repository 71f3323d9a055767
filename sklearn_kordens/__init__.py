"""Density estimation with a Korobov kernel on a rank-1 lattice."""

__version__ = "0.1.0"
