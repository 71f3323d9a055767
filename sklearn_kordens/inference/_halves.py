"""Random halves of a table, and fits to them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from .._estimators.foreign import seeded_clone
from .._estimators.wrappers import take_rows
from .._io.checks import as_vector, check_sample_weight, hash_groups
from .._io.frames.schema import Schema, read
from .._learn.rows.copies import count_observations
from .._runtime.arrays import Floats, Ints
from .._utils.weights import are_counts

#: The fewest rows or groups. With fewer, the halves have too few ways to differ.
_MIN_UNITS = 4


class Table(NamedTuple):
    """Rows of any library, with their weights and groups."""

    X: Any
    weights: Floats | None
    groups: NDArray | None

    @classmethod
    def of(cls, X: Any, sample_weight: Any, groups: Any) -> "Table":
        """Validate the weights and the groups, and leave out the rows of no weight."""
        n_rows = np.shape(X)[0]
        weights = check_sample_weight(sample_weight, n_rows)
        hash_groups(groups, n_rows)
        table = cls(
            X, weights, None if groups is None else np.asarray(as_vector(groups))
        )
        return table if weights is None else table.with_weights(weights)

    def with_weights(self, weights: Floats) -> "Table":
        """The rows that get weight. A table with no weights is left with none."""
        rows = np.flatnonzero(weights)
        return Table(
            take_rows(self.X, rows),
            None if self.weights is None else weights[rows],
            None if self.groups is None else self.groups[rows],
        )

    def halves(self, count: int, rng: np.random.Generator) -> Iterator["Table"]:
        """Tables that each hold a random half of the groups, or of the observations.

        A weight that counts several observations of one row keeps about half of them.
        """
        n_rows = np.shape(self.X)[0]
        weights = np.ones(n_rows) if self.weights is None else self.weights
        hashes = hash_groups(self.groups, n_rows)
        if hashes is None:
            sizes = self._observations(weights)
            units = np.arange(n_rows)
        else:
            names, units = np.unique(hashes, return_inverse=True)
            sizes = np.ones(len(names), np.int64)
        if sizes.sum() < _MIN_UNITS:
            what = "rows" if self.groups is None else "groups"
            raise ValueError(
                f"A band needs at least {_MIN_UNITS} {what}; got {sizes.sum()}."
            )
        for _ in range(count):
            if sizes.max() == 1:
                kept = 1 * (rng.permutation(len(sizes)) < len(sizes) / 2)
            else:
                kept = rng.binomial(sizes, 0.5)
            yield self.with_weights(weights * kept[units] / sizes[units])

    def _observations(self, weights: Floats) -> Ints:
        """How many separate observations each row stands for, as a fit reads them."""
        if not are_counts(weights) or weights.max() == 1:
            return np.ones(len(weights), np.int64)
        given = read(self.X)
        labels = [
            set(c.labels_at(~c.missing) if c.column.meaning == "label" else ())
            for c in given
        ]
        schema = Schema(tuple(c.column for c in given), None).with_labels(labels)
        found = count_observations(schema.encode(given), weights, schema.n_levels > 0)
        return found.astype(np.int64)

    def fit(self, estimator: Any, seed: int) -> Any:
        """Fit a clone. It gets the weights, and the groups if it takes any."""
        parameters: dict[str, Any] = {}
        if self.weights is not None:
            names = _parameter_names(estimator, "sample_weight")
            if not names:
                raise ValueError(
                    f"This {type(estimator).__name__} takes no sample_weight. Under "
                    "metadata routing, request it with set_fit_request."
                )
            parameters |= dict.fromkeys(names, self.weights)
        if self.groups is not None:
            parameters |= dict.fromkeys(
                _parameter_names(estimator, "groups"), self.groups
            )
        return seeded_clone(estimator, seed).fit(self.X, **parameters)


def _parameter_names(estimator: Any, name: str) -> list[str]:
    """The arguments of `fit` by which some metadata reach the density, if any do."""
    if has_fit_parameter(estimator, name):
        return [name]
    if get_config()["enable_metadata_routing"]:
        return list(get_routing_for_object(estimator).consumes("fit", [name]))
    if isinstance(estimator, Pipeline):
        step, last = estimator.steps[-1]
        return [f"{step}__{inner}" for inner in _parameter_names(last, name)]
    if hasattr(estimator, "cv"):  # a search keeps its groups for the splitter
        return (
            [name] if name == "groups" else _parameter_names(estimator.estimator, name)
        )
    return []
