"""Density estimation with a Korobov kernel on a rank-1 lattice."""

from ._estimators.kernel_density import KernelDensity
from ._estimators.korobov import KorobovDensity
from ._estimators.rkhs import RKHSDensity
from ._version import __version__ as __version__
from .metrics import neg_l2_risk
from .plotting import DensityDisplay

__all__ = [
    "DensityDisplay",
    "KernelDensity",
    "KorobovDensity",
    "RKHSDensity",
    "neg_l2_risk",
]
