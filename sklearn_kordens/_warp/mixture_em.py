"""Expectation-maximisation for a mixture with a given number of components."""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Floats
from .._runtime.threads import blocks
from .axes import Axis
from .law import laws, padded
from .mixture import Components, feature_counts

# Rows in one E-step, whose arrays then stay in cache.
_BLOCK = 256
# Regressions solved in one call: fewer calls, against padding each to the widest.
_COLUMNS_AT_ONCE = 5
# EM stops here, or when a step gains less than this many nats a row. Later steps
# mostly fit noise.
_MOST_STEPS, _FEWEST_STEPS, _SETTLED = 24, 4, 7e-4
# A component needs this many rows to live on.
_FEWEST_ROWS = 2.0
# Each variance is drawn toward its column's typical one, as if by this many rows.
_PRIOR_ROWS = 1.5
# The narrowest law, on axes of unit variance. It bounds the score of a copied column.
_LEAST_SCALE = 1e-4
# A wrapped normal law this wide, in periods, is within 4% of uniform.
_WIDEST = 0.45
# Splitting moves the halves this many scales apart each, and narrows them to match.
_SPLIT_SHIFT, _SPLIT_SCALE = 0.75, 0.7


class _Statistics(NamedTuple):
    """Weighted sums over each component's rows, of features φ and residuals e."""

    log_likelihood: float
    grams: Floats  # Σ φ φᵀ: (n_components, n_features, n_features)
    crosses: Floats  # Σ e φ: (n_columns, n_components, n_features)
    squares: Floats  # Σ e²: (n_columns, n_components)


class LatentRows:
    """Weighted rows on the tied axes, laid out for the E-step."""

    def __init__(self, latent: Floats, weights: Floats, axes: list[Axis]) -> None:
        self._axes, self._fields = axes, np.array(axes)
        self._counts = feature_counts(np.array([axis.circular for axis in axes]))
        self._widest = _WIDEST * np.array([[axis.period] for axis in axes])
        self._n_rows, self._weight = len(weights), weights.sum()
        latent, weights = padded(latent), padded(weights)
        weights[self._n_rows :] = 0
        columns = [axis.features(y) for axis, y in zip(axes[:-1], latent, strict=False)]
        features = np.vstack([np.ones_like(weights), *columns])
        self._blocks = [
            (latent[:, some].copy(), weights[some], features[:, some].copy())
            for some in blocks(len(weights), _BLOCK)
        ]

    def log_density(self, components: Components) -> Floats:
        logs = [self._expect(block, components)[0] for block in self._blocks]
        return np.concatenate(logs)[: self._n_rows]

    def single_component(self) -> Components:
        """A start for EM: no slopes, and each column's mean and spread."""
        latent, weights = (np.hstack([b[i] for b in self._blocks]) for i in (0, 1))
        slopes = np.zeros((len(self._axes), 1, self._counts[-1]))
        scales = np.empty((len(self._axes), 1))
        for j, (axis, y) in enumerate(zip(self._axes, latent, strict=True)):
            means = axis.features(y) @ weights / self._weight
            radius = axis.period / (2 * np.pi)
            slopes[j, 0, 0] = radius * np.arctan2(*means) if axis.circular else means[0]
            gaps = y - slopes[j, 0, 0]
            gaps -= np.rint(gaps / axis.period) * axis.period
            scales[j] = np.sqrt(weights @ gaps**2 / self._weight) + _LEAST_SCALE
        return Components(np.ones(1), slopes, scales)

    def improve(
        self, components: Components, most_steps: int = _MOST_STEPS
    ) -> Components:
        spreads = np.ones(components.slopes.shape[::2])
        last = -np.inf
        for step in range(most_steps):
            statistics = self._statistics(components)
            components = self._maximise(components, statistics, spreads)
            if (
                step >= _FEWEST_STEPS
                and abs(statistics.log_likelihood - last) < _SETTLED
            ):
                break
            last = statistics.log_likelihood
        return components

    def _expect(
        self, block: tuple[Floats, ...], components: Components
    ) -> list[Floats]:
        weights, slopes, scales = components
        return laws().expect(
            *block, self._counts, np.log(weights), slopes, scales, self._fields
        )

    def _statistics(self, components: Components) -> _Statistics:
        _, n_components, n_features = components.slopes.shape
        log_likelihood, squares = 0.0, np.zeros(components.scales.shape)
        grams = np.zeros((n_components, n_features, n_features))
        crosses = np.zeros(components.slopes.shape)
        for block in self._blocks:
            _, weights, features = block
            logs, members, shifts, block_squares = self._expect(block, components)
            log_likelihood += logs @ weights / self._weight
            # Of the three factors, first multiply the two that make the smaller array.
            if n_components < n_features:
                left, right = members[:, None] * features, features
            else:
                left, right = members, features[:, None] * features
            grams += _products(left, right).reshape(grams.shape)
            crosses += _products(shifts, features).reshape(crosses.shape)
            squares += block_squares
        return _Statistics(log_likelihood, grams, crosses, squares)

    def _maximise(
        self, components: Components, statistics: _Statistics, spreads: Floats
    ) -> Components:
        """A ridge regression for each column and component.

        `spreads` holds the prior variance of each slope, shared by the components. It
        is updated in place by MacKay's rule, which drives needless slopes to zero.
        """
        sizes = statistics.grams[:, 0, 0]
        alive = sizes >= min(_FEWEST_ROWS, sizes.max())
        sizes, grams = sizes[alive], statistics.grams[alive]
        slopes, scales = (array.compress(alive, axis=1) for array in components[1:])
        # The more slopes there are, the more evidence one needs to stay.
        scepticism = 0.3 * np.log(self._counts[-1] + 1)
        crosses, squares = statistics.crosses[:, alive], statistics.squares[:, alive]
        for j in blocks(len(self._counts), _COLUMNS_AT_ONCE):
            count = self._counts[j][-1]
            used = (np.arange(count) < self._counts[j, None])[:, None]
            gram = grams[:, :count, :count] * (used[..., None] & used[..., None, :])
            cross, slope = crosses[j, :, :count] * used, slopes[j, :, :count]
            ridge = (
                scales[j, :, None] ** 2 / spreads[j, None, :count]
                + 1e-10 * sizes[:, None]
            )
            ridge[..., 0] = 0
            inverse = np.linalg.inv(gram + ridge[..., None] * np.eye(count))
            step = np.einsum("jkab,jkb->jka", inverse, cross - ridge * slope)
            slope += step
            fall = step * (2 * cross - np.einsum("jkab,jkb->jka", gram, step))

            learnt = np.maximum(1 - ridge * np.einsum("jkaa->jka", inverse), 0) * used
            spreads[j, :count] = (slope**2).sum(1) / (
                learnt.sum(1) + scepticism
            ) + 1e-10
            variance = _variance(
                squares[j] - fall.sum(axis=2), learnt.sum(axis=2), sizes
            )
            scales[j] = np.minimum(np.sqrt(variance), self._widest[j])
        return Components(sizes / sizes.sum(), slopes, scales)


def _variance(residual: Floats, spent: Floats, sizes: Floats) -> Floats:
    """For a new row, from squared residuals and the degrees of freedom spent."""
    free = np.maximum(sizes - spent, 0.1)
    residual = np.maximum(residual, free * _LEAST_SCALE**2)
    typical = np.exp((free * np.log(residual / free)).sum(1) / free.sum(1))[:, None]
    variance = (residual + _PRIOR_ROWS * typical) / (free + _PRIOR_ROWS)
    # A new row also meets the error of the slopes.
    return variance * (1 + spent / (sizes + _PRIOR_ROWS))


def _products(left: Floats, right: Floats) -> Floats:
    n_rows = left.shape[-1]
    return left.reshape(-1, n_rows) @ right.reshape(-1, n_rows).T


def split(components: Components, n_components: int) -> Components:
    """Halve the heaviest and widest components, each along one of its wider columns."""
    # Without some chance, a column that is merely wide would take every split.
    rng = np.random.default_rng(n_components)
    present = len(components.weights)
    order = np.append(np.arange(present), np.zeros(n_components - present, int))
    weights, slopes, scales = (
        array.take(order, axis)
        for array, axis in zip(components, (0, 1, 1), strict=True)
    )
    for new in range(present, n_components):
        need = weights[:new] * scales[:, :new].max(axis=0)
        old = np.argmax(need >= (1 - 1e-6) * need.max())
        j = np.argmax(scales[:, old] * rng.lognormal(0, 0.2, len(scales)))
        shift = _SPLIT_SHIFT * scales[j, old]
        weights[old] /= 2
        scales[j, old] *= _SPLIT_SCALE
        weights[new], slopes[:, new], scales[:, new] = (
            weights[old],
            slopes[:, old],
            scales[:, old],
        )
        slopes[j, old, 0] += shift
        slopes[j, new, 0] -= shift
    return Components(weights, slopes, scales)
