"""The curves of one and two columns: their error, their false modes and their pictures.

python benchmarks/curves.py [FOLDER] [--only PART ...] [--quick]

The part `pictures` saves sheets of real columns in the current folder, to be looked at.
"""

import runpy
from typing import NamedTuple

import data
import numpy as np
from curve_peers import kde, plug_in, scott
from real_curves import pictures
from report import heading, row
from scipy import ndimage, stats
from sklearn.model_selection import GridSearchCV

from sklearn_kordens import KernelDensity, KorobovDensity

SIZES = (100, 300, 2000)
#: For each kind of domain: what we are told, and what a KDE does at the grid's edge.
DOMAINS = {
    "line": ({}, "constant"),
    "bounds": ({"bounds": (0, 1)}, "reflect"),
    "angles": ({"bounds": (0, 2 * np.pi), "periodic": True}, "wrap"),
}


class Shape(NamedTuple):
    """A mixture, in each part of which the columns are independent before a `shear`."""

    domain: str
    parts: list  # of (share, distribution of each column)
    shear: float = 0.0  # this times the first column is added to the second

    def sample(self, n, rng):
        sizes = rng.multinomial(n, [share for share, *_ in self.parts])
        X = np.vstack(
            [
                np.column_stack([law.rvs(size, random_state=rng) for law in laws])
                for size, (_, *laws) in zip(sizes, self.parts, strict=True)
            ]
        )
        X[:, 1:] += self.shear * X[:, :1]
        return X % (2 * np.pi) if self.domain == "angles" else X

    def pdf(self, X):
        X = X.copy()
        X[:, 1:] -= self.shear * X[:, :1]
        return sum(
            share * np.prod([law.pdf(x) for law, x in zip(laws, X.T, strict=True)], 0)
            for share, *laws in self.parts
        )

    def axes(self):
        """The centres of a grid's cells, along each column."""
        draws = self.sample(100_000, np.random.default_rng(0))
        ends = np.quantile(draws, [5e-4, 1 - 5e-4], axis=0).T
        ends += np.diff(ends) * [-0.15, 0.15]
        ends[:] = DOMAINS[self.domain][0].get("bounds", ends)
        n_cells = 2000 if len(ends) == 1 else 150
        middles = (np.arange(n_cells) + 0.5) / n_cells
        return [low + (high - low) * middles for low, high in ends]


N, B, V = stats.norm, stats.beta, stats.vonmises
SHAPES = {
    "One column": [
        Shape("line", [(1, N())]),
        Shape("line", [(1, stats.laplace())]),
        Shape("line", [(1, stats.weibull_min(1.8))]),
        Shape("line", [(1, stats.t(2.5))]),
        Shape("line", [(1, stats.gennorm(5))]),
        Shape("line", [(0.35, N(2, 0.25)), (0.65, N(4.3, 0.42))]),
        Shape("line", [(0.5, stats.gamma(4)), (0.5, stats.gamma(9, 7))]),
        Shape("line", [(0.7, N()), (0.3, N(1.8, 0.8))]),
    ],
    "One, with bounds": [
        Shape("bounds", [(1, B(1, 3))]),
        Shape("bounds", [(1, B(2, 5))]),
        Shape("bounds", [(1, stats.truncnorm(-1, 9, 0.1, 0.1))]),
        Shape("bounds", [(0.5, B(1, 6)), (0.5, B(12, 5))]),
    ],
    "One angle": [
        Shape("angles", [(1, V(1))]),
        Shape("angles", [(1, V(20))]),
        Shape("angles", [(0.6, V(4)), (0.4, V(9, 2.5))]),
        Shape("angles", [(0.5, V(0.7, 1)), (0.5, V(12, 2))]),
    ],
    "Two columns": [
        Shape("line", [(1, N(), N())], shear=1),
        Shape("line", [(1, stats.gamma(4), stats.t(5))], shear=0.5),
        Shape("line", [(0.5, N(), N()), (0.5, N(3, 0.7), N(2, 1.2))]),
        Shape("line", [(0.4, N(), N()), (0.3, N(4), N(0, 0.5)), (0.3, N(2), N(4))]),
    ],
    "Two, with bounds": [
        Shape("bounds", [(1, B(1, 3), B(3, 3))]),
        Shape("bounds", [(0.5, B(2, 8), B(1, 4)), (0.5, B(9, 4), B(7, 3))]),
    ],
    "Two angles": [
        Shape("angles", [(1, V(1), V(3))], shear=1),
        Shape("angles", [(0.6, V(4), V(2)), (0.4, V(6, 2.5), V(8, 3))]),
    ],
}


def count_modes(values, edge):
    """The local maxima, however slight, above a twentieth of the highest. Points of one
    ridge that are within two cells of each other count once."""
    tops = ndimage.maximum_filter(
        values, 5, mode="wrap" if edge == "wrap" else "nearest"
    )
    return np.sum((values == tops) & (values > values.max() / 20))


def measure(shape, n_rows, seeds):
    """For ours, Scott's rule and the plug-in: the ISE over that of the best bandwidth
    in hindsight, and the share of the fits with a false mode."""
    setting, edge = DOMAINS[shape.domain]
    axes = shape.axes()
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    points = nodes.reshape(-1, len(axes))
    truth = shape.pdf(points).reshape(nodes.shape[:-1])
    samples = [shape.sample(n_rows, np.random.default_rng([n_rows, s])) for s in seeds]

    def error(fits):
        return np.mean([(fit - truth) ** 2 for fit in fits])

    usual = np.mean([scott(X) for X in samples], axis=0)
    best = min(
        error(kde(X, axes, factor * usual, edge) for X in samples)
        for factor in np.geomspace(0.05, 2, 20)
    )
    ours = [KorobovDensity(**setting).fit(X).pdf(points) for X in samples]
    methods = [np.reshape(ours, (-1, *truth.shape))]
    methods += [[kde(X, axes, r(X), edge) for X in samples] for r in (scott, plug_in)]
    n_modes = count_modes(truth, edge)
    false = [np.mean([count_modes(f, edge) > n_modes for f in own]) for own in methods]
    return [error(fits) / best for fits in methods], false


def known(options):
    heading(
        "Ours / Scott's rule / the plug-in: ISE over the best KDE's, and false modes",
        *("Densities", *(f"{n:,} rows" for n in SIZES), "False modes"),
    )
    seeds = range(1 if options.quick else 5)
    for name, shapes in SHAPES.items():
        shapes = shapes[: 1 if options.quick else None]
        found = np.array([[measure(s, n, seeds) for s in shapes] for n in SIZES])
        ratios = np.exp(np.log(found[:, :, 0]).mean(axis=1))
        cells = [" / ".join(map("{:.2f}".format, own)) for own in ratios]
        false = " / ".join(map("{:.0%}".format, found[:, :, 1].mean(axis=(0, 1))))
        row(f"{name} ({len(shapes)})", *cells, false)


def given(options):
    """The shapes and the measures of a FOLDER's `curves.py`."""
    if options.folder is None:
        return
    heading("The folder's shapes", "Rows", "ISE over the best KDE's", "False modes")
    measure = runpy.run_path(str(options.folder / "curves.py"))["measure"]

    def ours(x, grid):
        return KorobovDensity().fit(x[:, None]).pdf(grid[:, None])

    for n_rows in SIZES:
        ratios, false = measure(ours, n_rows)
        row(n_rows, f"{np.exp(np.log(ratios).mean()):.2f}", f"{false.mean():.0%}")


def at_bounds(options):
    heading("The density at a bound over the truth, 4,000 rows", "Law", "Least", "Most")
    laws = {
        "A truncated normal": (stats.truncnorm(-1, 9, 0.1, 0.1), (0, 1)),
        "Exponential": (stats.expon(), (0, np.inf)),
        "Half-normal": (stats.halfnorm(), (0, np.inf)),
        "Beta(1, 3)": (B(1, 3), (0, 1)),
    }
    for name, (law, bounds) in laws.items():
        density = KorobovDensity(bounds=bounds)
        ratios = [
            density.fit(law.rvs((4000, 1), seed)).pdf([[0]])[0] / law.pdf(0)
            for seed in range(1 if options.quick else 20)
        ]
        row(name, f"{min(ratios):.2f}", f"{max(ratios):.2f}")


def _wound(radii, turns, noise):
    """Rings of these radii, or with more `turns` than 1, arms of a spiral."""

    def sample(n, rng):
        places = rng.random(n)
        sizes = rng.choice(radii, n) * (1 if turns == 1 else 0.1 + places)
        points = sizes * np.exp(2j * np.pi * turns * places)
        return np.column_stack([points.real, points.imag]) + rng.normal(
            0, noise, (n, 2)
        )

    return sample


def rings(options):
    heading("Nats ahead of a tuned KDE, at 200 rows", "Shape", "Mean of five fits")
    shapes = {
        "One ring": _wound([1], 1, 0.05),
        "Two rings": _wound([1, 2], 1, 0.07),
        "Three thin rings": _wound([1, 2, 3], 1, 0.03),
        "A spiral": _wound([1], 1.5, 0.03),
        "Two spirals": _wound([1, -1], 2, 0.025),
    }
    search = GridSearchCV(KernelDensity(), {"bandwidth": np.geomspace(0.02, 1, 20)})
    for name, sample in shapes.items():
        leads = []
        for seed in range(1 if options.quick else 5):
            rng = np.random.default_rng(seed)
            train, test = sample(200, rng), sample(4000, rng)
            ours, theirs = (
                m.fit(train).score(test) for m in (KorobovDensity(), search)
            )
            leads.append((ours - theirs) / len(test))
        row(name, f"{np.mean(leads):+.2f}")


if __name__ == "__main__":
    data.run(__doc__, [known, given, at_bounds, rings, pictures])
