"""The reference's tails: heavy enough to score an outlier, too light to draw one.

At a distance d past a column's last row, its latent value has moved on by

    log(1 + g′ d) + e · S(d / L).

g′ is the transform's slope at that row, and L the length of the rows' range. The
logarithm alone makes a power law, so that an outlier's score falls slowly. But its
inverse is an exponential, and a mixture may reach far past the last latent value: a
wide component does, and so does a chain of steep regressions. Those draws would be
astronomically large. So S rises smoothly from 0 to 1 within L, and e is just large
enough that the furthest latent value of the mixture maps back to d ≤ L.

That tail would bend a straight relation between columns. So a column of the mixture
first goes on for L, or a few times L, with a logarithm whose slope stops falling at the
transform's mean slope: a linear transform stays linear. An asinh is left as it is,
since its column is on a logarithmic scale already. So, nearly, is the long side of a
skewed column, where g′ is a fraction of the mean slope. That side goes on for only the
same fraction of the way.

No training row lies in a tail, so the tails are set last, and change nothing in the
fit.
"""

from dataclasses import replace

import numpy as np
from scipy.integrate import trapezoid
from scipy.special import ndtri

from .._model.marginals.clock import TimeAxis
from .._model.marginals.discrete import Discrete
from .._model.marginals.spline import Spline
from .._model.marginals.transforms import Marginals, Transform
from .._model.mixture.kinds import LATENT_LIMIT
from .._model.mixture.mixture import Mixture
from .._model.mixture.sampling import Evidence, draw_labels, draw_numbers, sample
from .._model.warp import Factor, MixtureWarp, Warp
from .._runtime.arrays import Floats

#: The draws that show how far a mixture reaches. With a quarter as many, a rare chain
#: of regressions was missed, and two draws in a million passed three ranges.
_PROBES = 2**14
#: The tails cover this multiple of the furthest latent value among those draws. In a
#: normal column that is about 6, which one draw in a billion passes.
_MARGIN = 1.5
#: They also cover each component's mean ± zσ, where its weight times Φ(−z) is this.
_NEGLIGIBLE_MASS = 1e-7
#: The knots that follow the formula in a tail. The slope is linear between them, and
#: with this many its corners do not show.
_TAIL_KNOTS = 16


def with_tails(warp: Warp, straight_ranges: int = 1) -> Warp:
    """The reference with its tails set, wherever a column has no bound."""
    if not isinstance(warp, MixtureWarp):
        return warp
    domain = warp.domain
    transforms = list(warp.marginals.transforms)
    rng = np.random.default_rng(0)
    for factor in warp.factors:
        latent = _furthest(factor.mixture, rng)
        for j, y in zip(factor.columns, latent, strict=True):
            bounds = np.array([domain.low[j], domain.high[j]])
            reach = y.min(), y.max()
            transforms[j] = _extended_transform(
                transforms[j], bounds, reach, straight_ranges * warp.dependent[j]
            )
    marginals = Marginals(domain, tuple(transforms))
    return MixtureWarp(
        marginals, tuple(_with_marginals(marginals, f) for f in warp.factors)
    )


def _furthest(mixture: Mixture, rng: np.random.Generator) -> Floats:
    """Latent values (n_columns, n_values), among which are the furthest to expect.

    Draws show what chains of regressions do. They may miss a component that is rare and
    wide, so each component also gives its mean ± zσ, with z from `_NEGLIGIBLE_MASS`.
    """
    n_columns = len(mixture.network.columns)
    n_labels = len(mixture.odds)
    roots = np.sqrt(mixture.weights)  # rare components get more than their share
    reweighted = replace(mixture, weights=roots / roots.sum())
    uniforms = rng.uniform(1e-12, 1, (1 + n_columns, _PROBES))
    drawn = _MARGIN * sample(reweighted, uniforms)

    unknown = np.full((n_columns, 1), np.nan)
    evidence = Evidence(unknown, unknown)
    components = np.arange(len(mixture))
    no_noise = np.zeros((n_columns, len(mixture)))
    labels = draw_labels(mixture, components, evidence, no_noise)
    means = draw_numbers(mixture, components, evidence, no_noise, labels).means
    z = -ndtri(np.minimum(_NEGLIGIBLE_MASS / mixture.weights, 0.5))
    spread = z * mixture.scales
    quantiles = np.zeros((n_columns, 2, len(mixture)))
    for ends, mean, width in zip(quantiles[n_labels:], means, spread, strict=True):
        ends[:] = mean - width, mean + width
    quantiles = np.clip(quantiles, -LATENT_LIMIT, LATENT_LIMIT)
    return np.hstack([drawn, quantiles.reshape(n_columns, -1)])


def _extended_transform(
    transform: Transform, bounds: Floats, reach: tuple[float, float], n_straight: int
) -> Transform:
    """Extend a transform's unbounded sides to cover the latent interval `reach`. They
    first go on straight for up to `n_straight` ranges."""
    if transform is None:
        return None
    if isinstance(transform, Discrete):
        # Far out, its base is about the whole transform.
        return replace(
            transform,
            base=_extended_spline(transform.base, transform.support, reach, n_straight),
        )
    return _extended_spline(transform, bounds, reach, n_straight)


def _extended_spline(
    spline: Spline, bounds: Floats, reach: tuple[float, float], n_straight: int
) -> Spline:
    """Add the knots of a tail on each side that has no bound."""
    (left, left_slopes), (right, right_slopes) = (
        _tail(spline, end, reach[end], n_straight)
        if np.isinf(bounds[end])
        else np.empty((2, 0))
        for end in (0, -1)
    )
    if not len(left) + len(right):
        return spline
    knots = np.concatenate([left[::-1], spline.knots, right])
    slopes = np.concatenate([left_slopes[::-1], spline.slopes, right_slopes])
    mean_slopes = (slopes[1:] + slopes[:-1]) / 2
    bulges = None
    if spline.bulges is not None:
        bulges = np.pad(spline.bulges, (len(left), len(right)))
        mean_slopes += bulges
    areas = np.append(0, np.cumsum(np.diff(knots) * mean_slopes))
    values = areas - areas[len(left)] + spline.values[0]
    # Past the new knots the logarithm goes on, which an asinh gives by itself.
    low, high = (
        not spline.asinh if len(new) else old
        for new, old in zip((left, right), spline.log_tails, strict=True)
    )
    return replace(
        spline,
        knots=knots,
        values=values,
        slopes=slopes,
        log_tails=(low, high),
        bulges=bulges,
    )


def _tail(spline: Spline, end: int, reach: float, n_straight: int) -> Floats:
    """The knots past the first or the last one, outwards, and the slopes at them."""
    ends = np.sinh(spline.knots[[0, -1]]) if spline.asinh else spline.knots[[0, -1]]
    length = ends[1] - ends[0]
    outwards = 1 if end else -1
    slope = spline.slopes[end] / (np.hypot(1, ends[end]) if spline.asinh else 1)
    # The tail so far: distances d / L past the last row, and the slopes there.
    distances = np.zeros(1)
    slopes = np.array([slope])
    if n_straight and not spline.asinh:
        mean_slope = np.ptp(spline.values) / length
        n_ranges = n_straight * min(slope / mean_slope, 1)
        distances, slopes = _logarithm(slope, n_ranges * length)
        distances *= n_ranges
        slopes = np.maximum(slopes, min(slope, mean_slope))
    covered = length * trapezoid(slopes, distances) + np.log1p(slopes[-1] * length)
    # e in the module's formula: the part of the reach that the logarithm leaves.
    extra = max(outwards * (reach - spline.values[end]) - covered, 0)
    if extra or spline.asinh:  # or else the spline goes on as the logarithm by itself
        u, further = _logarithm(slopes[-1], length)
        further += extra / length * 6 * u * (1 - u)  # S(u) is 3u² − 2u³
        distances = np.append(distances, distances[-1] + u[1:])
        slopes = np.append(slopes, further[1:])
    places = ends[end] + outwards * length * distances[1:]
    slopes = slopes[1:]
    if spline.asinh:
        return np.array([np.arcsinh(places), slopes * np.hypot(1, places)])
    return np.array([places, slopes])


def _logarithm(slope: float, length: float) -> tuple[Floats, Floats]:
    """Distances d / L from 0 to 1, at even steps of log(1 + g′ d), and its slopes."""
    steps = np.linspace(0, np.log1p(slope * length), _TAIL_KNOTS + 1)
    return np.expm1(steps) / np.expm1(steps[-1]), slope * np.exp(-steps)


def _with_marginals(marginals: Marginals, factor: Factor) -> Factor:
    """The factor, with its cells and calendars read through other transforms."""
    network = factor.mixture.network
    columns = factor.columns
    calendars = []
    for calendar in network.calendars:
        axis = calendar.timeline
        transform = marginals.transforms[columns[calendar.parent]]
        assert isinstance(axis, TimeAxis) and transform is not None
        calendars.append(replace(calendar, timeline=replace(axis, transform=transform)))
    kinds = tuple(map(marginals.kind, columns[len(network.labels) :]))
    network = replace(network, kinds=kinds, calendars=tuple(calendars))
    return Factor(columns, replace(factor.mixture, network=network))
