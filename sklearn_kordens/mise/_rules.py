"""Random quadrature rules over a known density's bounds. Their sums are unbiased."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import stats

from .._io.domain import Domain
from .._korobov.design import Design
from .._runtime.arrays import Floats
from .._utils.quadrature import sobol_points

#: The draws from the truth that centre and scale the Cauchy proposal. They can be few,
#: since its quartiles need only be rough.
_PILOT_DRAWS = 256


class KnownDensity(Protocol):
    """What `mise` needs of the truth. The classes of `datasets` have it."""

    @property
    def n_features(self) -> int:
        """The number of columns."""

    @property
    def bounds(self) -> Any:
        """The ends of the columns, as `KorobovDensity` takes them."""

    def pdf(self, X: Floats, /) -> Floats:
        """Return the density at each row of X."""

    def sample(self, n_samples: int, /, random_state: Any) -> Floats:
        """Draw independent rows, of shape (n_samples, n_features)."""


@dataclass(frozen=True, eq=False)
class Truth:
    """A known density, whose answers are checked."""

    density: KnownDensity
    domain: Domain

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw `count` rows, and check their shape."""
        X = np.asarray(self.density.sample(count, random_state=draw_seed(rng)), float)
        shape = count, len(self.domain.low)
        if X.shape != shape:
            raise ValueError(
                f"density.sample({count}) must return the shape {shape}; got {X.shape}."
            )
        return X

    def pdf(self, X: Floats) -> Floats:
        """Return the density at each row, checked to be finite and not negative."""
        values = np.asarray(self.density.pdf(X), float)
        if values.shape != (len(X),) or not np.all(np.isfinite(values) & (values >= 0)):
            raise ValueError(
                "density.pdf must return one finite value >= 0 for each row within "
                f"density.bounds; got the shape {values.shape} for {len(X)} rows, "
                f"with values from {values.min()} to {values.max()}."
            )
        return values


@dataclass(frozen=True, eq=False)
class Rule:
    """A quadrature rule: Σ weights · g(nodes) estimates ∫g over the truth's bounds."""

    nodes: Floats
    weights: Floats
    truth: Floats  # the known density at the nodes
    scale: Floats  # a typical length in each column
    # If set, the nodes are this design's whole lattice under one shift after another.
    design: Design | None = None


def draw_seed(rng: np.random.Generator) -> int:
    """Draw an int, which is the one kind of `random_state` that everything takes."""
    return int(rng.integers(2**32))


def shifted_lattices(
    truth: Truth, design: Design, count: int, rng: np.random.Generator
) -> Rule:
    """Return a rule of about `count` nodes: the design's lattice under Sobol' shifts.

    The shifts are random. A fixed first shift of zero would put nodes on the kernel's
    peaks, and overstate the error.
    """
    low = truth.domain.low
    span = truth.domain.high - truth.domain.low
    n_shifts = 2 ** max(round(np.log2(count / design.n_lattice)), 0)
    cube = _random_sobol(len(low), n_shifts, rng)[:, None] + design.kernel_sums.points
    nodes = low + span * (cube.reshape(-1, len(low)) % 1)
    weights = np.full(len(nodes), span.prod() / len(nodes))
    return Rule(nodes, weights, truth.pdf(nodes), span, design)


def importance_rule(truth: Truth, count: int, rng: np.random.Generator) -> Rule:
    """Return a rule of about `count` nodes, by defensive importance sampling.

    Half of the nodes come from the truth f, and find its peaks. The others come from a
    wide proposal q, uniform between finite bounds and Cauchy otherwise, and find mass
    that the estimate has put where the truth has none. With n nodes from each, a node
    has the weight 1 / (n (f + q)).
    """
    domain = truth.domain
    half = (count + 1) // 2
    pilot = truth.sample(_PILOT_DRAWS, rng)
    lower, median, upper = np.quantile(pilot, [0.25, 0.5, 0.75], axis=0)
    span = domain.high - domain.low
    scale = (upper - lower) / 2
    if not (domain.contains(pilot).all() and np.all(scale > 0)):
        raise ValueError(
            "density.sample must draw continuous values within density.bounds. "
            "Widen the bounds, or use None for an open end."
        )
    bounded = np.isfinite(span)
    uniforms = _random_sobol(len(span), half, rng)
    proposals = stats.cauchy.ppf(uniforms, median, scale)
    proposals[:, bounded] = domain.low[bounded] + uniforms[:, bounded] * span[bounded]
    nodes = np.vstack([truth.sample(half, rng), proposals])
    nodes = nodes[domain.contains(nodes) & np.isfinite(nodes).all(axis=1)]
    proposal_pdf = np.where(bounded, 1 / span, stats.cauchy.pdf(nodes, median, scale))
    values = truth.pdf(nodes)
    weights = 1 / (half * (values + proposal_pdf.prod(axis=1)))
    return Rule(nodes, weights, values, scale)


def _random_sobol(n_columns: int, count: int, rng: np.random.Generator) -> Floats:
    """Return `count` Sobol' points under one uniform random shift, modulo 1."""
    return (sobol_points(n_columns, count) + rng.random(n_columns)) % 1
