"""A metric in scikit-learn's terms: its name, its parameters, and its tree."""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from sklearn.metrics import DistanceMetric
from sklearn.neighbors import BallTree, KDTree

from .._io.saving import saved_as
from .._runtime.arrays import Floats

#: The p of each metric that is a p-norm, under all of scikit-learn's names for it.
_NORMS = {
    **dict.fromkeys(("manhattan", "cityblock", "l1"), 1.0),
    **dict.fromkeys(("euclidean", "l2"), 2.0),
    **dict.fromkeys(("chebyshev", "infinity"), math.inf),
}


@saved_as("kde metric")
@dataclass(frozen=True, eq=False)
class Metric:
    """A distance between rows, and the kind of scikit-learn tree that uses it."""

    name: str = "euclidean"
    parameters: dict[str, Any] = field(default_factory=dict)
    algorithm: str = "kd_tree"
    leaf_size: int = 40

    @property
    def p(self) -> float | None:
        """The p of an unweighted p-norm with p = 1, 2 or infinity, or else None."""
        if self.name in ("minkowski", "p") and set(self.parameters) <= {"p"}:
            p = self.parameters.get("p", 2)
            return float(p) if isinstance(p, Real) and p in _NORMS.values() else None
        return None if self.parameters else _NORMS.get(self.name)

    @property
    def is_triangular(self) -> bool:
        """Whether the triangle inequality holds, without which a tree misses rows."""
        return self.name not in ("braycurtis", "dice")

    def tree(self, rows: Floats, weights: Floats | None = None) -> Any:
        """Build scikit-learn's tree, which checks the parameters against the rows."""
        tree_type = KDTree if self.algorithm == "kd_tree" else BallTree
        return tree_type(
            rows, self.leaf_size, self.name, sample_weight=weights, **self.parameters
        )

    def pairwise(self) -> Any:
        """Return a function that gives all the distances between two sets of rows."""
        return DistanceMetric.get_metric(self.name, **self.parameters).pairwise
