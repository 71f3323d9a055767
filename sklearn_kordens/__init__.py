"""Density estimation with a Korobov kernel on a rank-1 lattice."""

from ._estimators.kernel_density import KernelDensity
from ._estimators.korobov import KorobovDensity
from ._estimators.rkhs import RKHSDensity
from ._loops.catalog import precompile
from ._steps.detector import DensityOutlierDetector
from ._steps.imputer import DensityImputer
from ._steps.supervised import DensityClassifier, DensityRegressor
from ._version import __version__ as __version__
from .metrics import neg_l2_risk
from .plotting import DensityDisplay

__all__ = [
    "DensityClassifier",
    "DensityDisplay",
    "DensityImputer",
    "DensityOutlierDetector",
    "DensityRegressor",
    "KernelDensity",
    "KorobovDensity",
    "RKHSDensity",
    "neg_l2_risk",
    "precompile",
]
