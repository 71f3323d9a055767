"""Fit one column's curve: choose its terms, and their ridge regression."""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._model.mixture.curves import (
    Columns,
    Curve,
    Extrapolation,
    Features,
    Term,
    at_rows,
)
from ..._model.mixture.kinds import Categorical, Kind
from ..._runtime.arrays import Bools, Floats, Ints
from ..._runtime.threads import blocks
from ..._utils.weights import min_improvement

#: A coefficient's prior variance is h^−α at the frequency h, as in a Korobov space of
#: smoothness α. With 4, curves have two derivatives, as `Regressor.of` assumes.
_ALPHA = 4
#: The steps of MacKay's rule for the prior variance of each term. They are few because
#: each costs a Cholesky factorisation.
_MACKAY_STEPS = 4
#: The values of the design matrix that are held at once, which take 8 MB.
_BLOCK_VALUES = 2**20
#: But a block has at least this many rows. With fewer, adding its products to the
#: folds' sums would cost more than computing them.
_MIN_BLOCK_ROWS = 2**10
#: The rows that describe a term for its extrapolation, which needs only a rough view.
_EXTRAPOLATING_ROWS = 2**11
#: The points at which a term is tested for a steady rise, several in each of its waves.
_CHORD_POINTS = 2**7
#: The owner of a linear feature that is no column's: the constant, or a curve.
NO_COLUMN = -1


class Regressor(NamedTuple):
    """A term to fit: its parents, and the size of the basis of each."""

    parents: tuple[int, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(
        cls, columns: Columns, parents: tuple[int, ...], n_rows: float
    ) -> "Regressor":
        """Make the term of `parents`, with a basis sized for `n_rows` rows.

        A label has an indicator for each level. The bases of d numeric parents grow as
        n^(1/(4 + d)), the rate for two derivatives.
        """
        first = columns[parents[0]]
        if isinstance(first, Categorical):
            return cls(parents, first.frequencies.shape)
        size = 2 * round(1.5 * n_rows ** (1 / (4 + len(parents))) / len(parents) + 1)
        return cls(parents, (size,) * len(parents))

    def design(self, columns: Columns, features: Features, rows: slice) -> Floats:
        """The basis at some rows, of shape (n_coefficients, n_rows)."""
        features = at_rows(features, self.parents, rows)
        bases = []
        for parent, size in zip(self.parents, self.shape, strict=True):
            kind = columns[parent]
            if isinstance(kind, Categorical):
                return (np.arange(size)[:, None] == features[parent][0]).astype(float)
            bases.append(np.array(list(kind.basis(features[parent], size))))
        return reduce(lambda a, b: (a[:, None] * b).reshape(-1, b.shape[1]), bases)

    def prior(self, columns: Columns) -> Floats:
        """The relative prior variance of each coefficient."""
        product = np.ones(1)
        for parent, size in zip(self.parents, self.shape, strict=True):
            kind = columns[parent]
            h = kind.frequencies(size) if isinstance(kind, Kind) else np.ones(size)
            product = np.outer(product, h**-_ALPHA).ravel()
        return product


def fit_curve(
    columns: Columns,
    features: Features,
    straight: Floats,
    owners: Ints,
    target: Floats,
    weights: Floats,
    folds: Ints,
    candidates: list[Regressor],
    is_time: Bools,
    n_untested: int = 0,
) -> Curve:
    """The `target`'s curve, from the first `n_untested` of the `candidates`, and those
    others that lower its held-out error.

    The `straight` features, which enter linearly, take part in every regression but
    stay out of the curve: the components have slopes of their own for them. `owners`
    has the column of each, or `NO_COLUMN`. `is_time` marks the datetimes in `columns`.
    """
    # The variables come in parts: the straight features, then each candidate's basis.
    priors = [np.ones(len(straight)), *(c.prior(columns) for c in candidates)]
    n_variables = sum(map(len, priors))

    # Each fold's sums of products, with the target as the last variable.
    grams = np.zeros((folds.max() + 1, n_variables + 1, n_variables + 1))
    for rows in blocks(len(target), max(_BLOCK_VALUES // n_variables, _MIN_BLOCK_ROWS)):
        bases = [c.design(columns, features, rows) for c in candidates]
        design = np.vstack([straight[:, rows], *bases, target[rows]])
        design *= np.sqrt(weights[rows])
        for fold, gram in enumerate(grams):
            in_fold = design.compress(folds[rows] == fold, axis=1)
            gram += in_fold @ in_fold.T

    coefs = _forward_selection(grams, priors, 1 + n_untested, weights.sum())
    straight_slopes = coefs.pop(0)
    curve = []
    for part, coef in coefs.items():
        parents, shape = candidates[part - 1]
        term = Term(parents, coef.reshape(shape))
        slope = 0.0
        if len(parents) == 1:
            slope = straight_slopes[owners == parents[0]].sum()
        beyond = _extrapolation(term, columns, features, weights, slope)
        if beyond and len(parents) == 1 and not is_time[parents[0]]:
            beyond = _towards_chord(beyond, term, columns, slope)
        curve.append(replace(term, extrapolation=beyond))
    return tuple(curve)


def _forward_selection(
    grams: Floats, priors: list[Floats], n_untested: int, n_rows: float
) -> dict[int, Floats]:
    """The coefficients of the first `n_untested` parts, and of each later one that
    lowers the held-out error enough. `priors` has each part's prior variances."""
    sizes = [len(prior) for prior in priors]
    places = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])

    def fit(parts: list[int]) -> tuple[Floats, float]:
        used = np.append(np.concatenate([places[part] for part in parts]), -1)
        return _ridge(grams.take(used, 1).take(used, 2), [priors[p] for p in parts])

    min_gain = max(min_improvement(n_rows), 3 / n_rows)
    chosen = list(range(n_untested))
    coef, error = fit(chosen)
    for part in range(n_untested, len(priors)):
        new_coef, new_error = fit([*chosen, part])
        if np.log(error / new_error) / 2 > min_gain:
            chosen.append(part)
            coef = new_coef
            error = new_error
    ends = np.cumsum([sizes[part] for part in chosen])
    return dict(zip(chosen, np.split(coef, ends[:-1]), strict=True))


def _extrapolation(
    term: Term, columns: Columns, features: Features, weights: Floats, slope: float
) -> Extrapolation | None:
    """How a term goes on past its rows; None if its parents are all labels or wrap.

    The parents' effect is the term plus the straight `slope`. It fades into its least
    squares plane, damped by the share R² of the effect that the plane explains: a
    steady trend goes on, and a level that wanders returns to its mean. The fading takes
    the correlation length of the plane's residual r, which is √(var r / var r′).
    """
    unwrapped = [
        j
        for j in term.parents
        if isinstance(columns[j], Kind) and len(features[j]) == 1
    ]
    if not unwrapped:
        return None
    y = np.array([features[j][0] for j in unwrapped])
    subset = slice(_EXTRAPOLATING_ROWS)
    low, high = y.min(axis=1), y.max(axis=1)
    y = y[:, subset]
    features = at_rows(features, term.parents, subset)
    shares = (weights[subset] + 1e-300) / (weights[subset] + 1e-300).sum()

    values = term(columns, features)
    centre = y @ shares
    y = y - centre[:, None]
    level = values @ shares
    roots = np.sqrt(shares)
    slopes, *_ = np.linalg.lstsq((y * roots).T, (values - level) * roots, rcond=None)
    unexplained = (values - level - slopes @ y) ** 2 @ shares + 1e-12
    explained = ((slopes + slope) @ y) ** 2 @ shares
    damped = (slopes + slope) * explained / (explained + unexplained) - slope

    step = 1e-4
    moved = [term(columns, {**features, j: [features[j][0] + step]}) for j in unwrapped]
    steepness = ((moved - values) / step - slopes[:, None]) ** 2 @ shares + 1e-12
    lengths = np.sqrt(unexplained / steepness)
    return Extrapolation(low, high, float(level - damped @ centre), damped, lengths)


def _towards_chord(
    beyond: Extrapolation, term: Term, columns: Columns, slope: float
) -> Extrapolation:
    """Move the line into which a term of one parent fades towards the chord through its
    two ends, as far as the parent's effect is monotone.

    A convex effect ends above its least squares line, and would fall back to it. A
    trend in time is left to do so, since its last stretch is often a passing swing.
    """
    along = np.linspace(beyond.low, beyond.high, _CHORD_POINTS)[:, 0]
    own = term(columns, {term.parents[0]: [along]})
    rises = np.diff(own + slope * along)
    monotony = (rises.sum() / (np.abs(rises).sum() + 1e-300)) ** 2
    chord_slopes = (own[-1] - own[0]) / (beyond.high - beyond.low + 1e-300)
    chord_level = own[0] - chord_slopes @ beyond.low
    return replace(
        beyond,
        level=float(beyond.level + monotony * (chord_level - beyond.level)),
        slopes=beyond.slopes + monotony * (chord_slopes - beyond.slopes),
    )


def _ridge(grams: Floats, priors: list[Floats]) -> tuple[Floats, float]:
    """Fit a ridge regression, and return its coefficients and cross-validated error.

    `grams` holds each fold's sums of products, with the target last. The error is a sum
    of squares. Each term's prior variances, in `priors`, have a factor τ², set by
    MacKay's (1992) rule as in `em`.
    """
    whole = grams.sum(axis=0)
    n_rows = whole[0, 0]
    shape = np.concatenate(priors)
    term = np.repeat(np.arange(len(priors)), [len(prior) for prior in priors])

    def squares(gram: Floats, coef: Floats) -> float:
        products = gram[:, :-1] @ coef - gram[:, -1]
        return max(coef @ products[:-1] - products[-1], 1e-9 * gram[0, 0])

    def root(gram: Floats, ridge: Floats) -> Floats:
        """The upper Cholesky factor of the penalised gram matrix."""
        matrix = gram[:-1, :-1].copy()
        matrix.ravel()[:: len(matrix) + 1] += ridge
        return np.asarray(np.linalg.cholesky(matrix.T).T, np.float64)

    factors = np.full(len(priors), 10.0)
    noise = whole[-1, -1] / n_rows / 10 + 1e-9
    for _ in range(_MACKAY_STEPS):
        ridge = noise / (factors[term] * shape) + 1e-11 * n_rows
        inverse, _ = lapack.dtrtri(root(whole, ridge), overwrite_c=True)
        coef = inverse @ (whole[-1, :-1] @ inverse)
        freedom = 1 - ridge * np.einsum("ab,ab->a", inverse, inverse)
        noise = squares(whole, coef) / max(n_rows - freedom.sum(), 1)
        term_freedom = np.bincount(term, freedom) + 1e-3
        factors = np.bincount(term, coef**2 / shape) / term_freedom
        factors = np.maximum(factors, 1e-10)

    error = 0.0
    for gram in grams:
        training = whole - gram
        fold_coef, _ = lapack.dpotrs(root(training, ridge), training[-1, :-1])
        error += squares(gram, fold_coef)
    return coef, error
