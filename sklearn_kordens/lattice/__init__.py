"""Rank-1 lattices: their points, their quality, and the search for a good one."""

from ._cbc import cbc
from ._criterion import approximation_criterion
from ._points import lattice_points

__all__ = ["approximation_criterion", "cbc", "lattice_points"]
