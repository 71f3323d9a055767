"""Small dependent tables of every kind of column, and plain quadrature over them."""

from functools import cache

import numpy as np
from scipy import stats

from sklearn_kordens import KorobovDensity

PAPER = {"periodic": True, "bounds": (0, 1), "warp": False, "fit_intercept": False}
FIXED = {"lam": 1e-3, "alpha": 2, "gamma": 0.5, "n_lattice": 61}

# How a roughly standard normal column becomes each kind, and that kind's bounds.
KINDS = {
    "angle": (lambda z: (350 + 50 * z) % 360, (0, 360)),
    "share": (lambda z: np.abs(np.tanh(z / 2 + 0.3)), (0, 1)),
    "wait": (lambda z: np.abs(3 * z + 1), (0, np.inf)),
    "debt": (lambda z: -np.exp(z / 2), (-np.inf, 0)),
    "level": (lambda z: 100 + 20 * z, None),
}


def table(kinds, n_rows=1500, seed=0):
    """Two curved clusters, and the arguments that describe their columns."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=n_rows) / 2 + rng.choice([-0.9, 0.7], n_rows)
    columns = [
        KINDS[kind][0](np.sin(shared * (1 + j / 2) + j) + rng.normal(size=n_rows) / 2)
        for j, kind in enumerate(kinds)
    ]
    columns_are = {
        "periodic": [kind == "angle" for kind in kinds],
        "bounds": [KINDS[kind][1] for kind in kinds],
    }
    return np.column_stack(columns), columns_are


def ring(n_rows, rng):
    """Rows, and their log density."""
    angle, radius = rng.uniform(0, 2 * np.pi, n_rows), rng.normal(3, 0.4, n_rows)
    X = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return X, stats.norm.logpdf(radius, 3, 0.4) - np.log(2 * np.pi * radius)


def ripple(frequency, n_rows, rng):
    """Rows with the density 1 + 0.9 cos(2π frequency·x), and their log density."""
    X = rng.random((3 * n_rows + 100, len(frequency)))
    heights = 1 + 0.9 * np.cos(2 * np.pi * X @ frequency)
    kept = rng.uniform(0, 1.9, len(X)) < heights
    return X[kept][:n_rows], np.log(heights[kept][:n_rows])


def mixed_rows(n_rows, seed=0, gaps=0.1):
    """A code, a count, an amount with zeros, and a level; some of them missing."""
    rng = np.random.default_rng(seed)
    codes = rng.integers(3, size=n_rows)
    level = rng.normal(2 * codes)
    amount = np.maximum(level + rng.normal(size=n_rows), 0)
    X = np.column_stack([codes, rng.poisson(1 + codes), amount, level])
    X[1:][rng.random(X[1:].shape) < gaps] = np.nan
    return X


def mixed_table(n_rows, seed=0):
    """Those rows as a pandas frame, with labels and a column of times."""
    import pandas

    frame = pandas.DataFrame(mixed_rows(n_rows, seed), columns=list("kcal"))
    days = np.random.default_rng(seed).normal(frame.k.fillna(1), 3)
    return frame.assign(
        k=frame.k.map({0: "low", 1: "middle", 2: "high"}),
        t=pandas.Timestamp("2020-01-01", tz="UTC") + pandas.to_timedelta(days, "D"),
    )


@cache
def fitted(*kinds, **parameters):
    X, columns_are = table(kinds)
    return KorobovDensity(**columns_are, **parameters).fit(X)


def rule(kind, n_nodes, low=-np.inf, high=np.inf):
    """Midpoint nodes and weights over a kind's domain, or the part from low to high."""
    ends = KINDS[kind][1] or (-np.inf, np.inf)
    if kind != "angle" or np.isinf(low):
        low, high = max(low, ends[0]), min(high, ends[1])
    centre, scale = {"wait": (0, 4), "debt": (0, 1), "level": (100, 25)}.get(
        kind, (0, 1e6)
    )
    angles = np.linspace(
        *np.arctan((np.array([low, high]) - centre) / scale), n_nodes + 1
    )
    middles = (angles[1:] + angles[:-1]) / 2
    return centre + scale * np.tan(middles), scale * np.diff(angles) / np.cos(
        middles
    ) ** 2


def product_rule(rules):
    nodes, weights = (
        np.meshgrid(*part, indexing="ij") for part in zip(*rules, strict=True)
    )
    return np.column_stack([n.ravel() for n in nodes]), np.prod(weights, axis=0).ravel()


def whole_rule(kinds):
    """Fine enough that halving its step changes the integrals tested by under 2e-4."""
    n_nodes = {1: 4000, 2: 300, 3: 70}[len(kinds)]
    return product_rule([rule(kind, n_nodes) for kind in kinds])
