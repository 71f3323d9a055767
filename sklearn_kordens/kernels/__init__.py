"""The Korobov kernel, its one-dimensional factor ω, and its weights."""

from ._korobov import KorobovKernel
from ._omega import omega
from ._weights import OrderDependentWeights, PODWeights, SubsetWeights

__all__ = [
    "KorobovKernel",
    "OrderDependentWeights",
    "PODWeights",
    "SubsetWeights",
    "omega",
]
