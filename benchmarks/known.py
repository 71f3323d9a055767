"""Densities with a formula, so that an estimate's true error can be computed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from sklearn_kordens.datasets import VonMisesMixture


class Known(NamedTuple):
    sample: Callable  # (n_rows, rng) -> rows
    log_pdf: Callable
    periodic: bool = False
    bounds: tuple | None = None


def correlation(d, rho):
    return rho ** np.abs(np.subtract.outer(range(d), range(d)))


def from_scipy(law, d):
    return Known(
        lambda n, rng: law.rvs(n, random_state=rng).reshape(n, d),
        lambda X: law.logpdf(X).reshape(len(X)),
    )


def gaussians(weights, means, covariances):
    laws = list(map(stats.multivariate_normal, means, covariances))

    def sample(n, rng):
        parts = zip(laws, rng.multinomial(n, weights), strict=True)
        rows = [law.rvs(k, random_state=rng).reshape(k, law.dim) for law, k in parts]
        return rng.permutation(np.vstack(rows))

    def log_pdf(X):
        return logsumexp([law.logpdf(X) for law in laws], 0, b=np.c_[weights])

    return Known(sample, log_pdf)


def clusters(d, count):
    rng = np.random.default_rng(d)
    factors = rng.normal(size=(count, d, d + 2)) / np.sqrt(d + 2)
    means = 2.5 * rng.normal(size=(count, d))
    return gaussians(
        np.full(count, 1 / count), means, factors @ factors.transpose(0, 2, 1)
    )


def log_normal(d):
    normal = from_scipy(stats.multivariate_normal(cov=correlation(d, 0.7)), d)
    return Known(
        lambda n, rng: np.exp(normal.sample(n, rng)),
        lambda X: normal.log_pdf(np.log(X)) - np.log(X).sum(axis=1),
        bounds=(0, np.inf),
    )


def banana():
    def sample(n, rng):
        x, noise = rng.normal(size=(2, n))
        return np.column_stack([x, x**2 + noise / 2])

    return Known(
        sample,
        lambda X: (
            stats.norm.logpdf(X[:, 0]) + stats.norm.logpdf(X[:, 1], X[:, 0] ** 2, 0.5)
        ),
    )


def chain(d, mean, spread):
    """Each column is normal, with a mean and a spread that follow earlier ones."""

    def sample(n, rng):
        X = rng.normal(size=(n, d))
        for j in range(1, d):
            X[:, j] = mean(X[:, :j]) + spread(X[:, :j]) * X[:, j]
        return X

    def log_pdf(X):
        terms = (
            stats.norm.logpdf(X[:, j], mean(X[:, :j]), spread(X[:, :j]))
            for j in range(1, d)
        )
        return stats.norm.logpdf(X[:, 0]) + sum(terms)

    return Known(sample, log_pdf)


def wave(d):
    return chain(d, lambda X: 1.5 * np.sin(2 * X[:, -1]), lambda X: 0.4)


def ring():
    def sample(n, rng):
        z = rng.normal(3, 0.3, n) * np.exp(2j * np.pi * rng.random(n))
        return np.column_stack([z.real, z.imag])

    def log_pdf(X):
        radius = np.hypot(*X.T)
        return stats.norm.logpdf(radius, 3, 0.3) - np.log(2 * np.pi * radius)

    return Known(sample, log_pdf)


def von_mises(d):
    law = VonMisesMixture(d)
    return Known(law.sample, lambda X: np.log(law.pdf(X)), True, (0, 1))


def ripple(frequency):
    """1 + 0.9 cos(2π frequency·x) on the unit cube, over its mass."""
    h = np.array(frequency)
    mass = 1 + 0.9 * np.cos(np.pi * h.sum()) * np.sinc(h).prod()

    def height(X):
        return 1 + 0.9 * np.cos(2 * np.pi * X @ h)

    def sample(n, rng):
        X = rng.random((3 * n + 100, len(h)))
        return X[rng.uniform(0, 1.9, len(X)) < height(X)][:n]

    return Known(sample, lambda X: np.log(height(X) / mass), True, (0, 1))


CURVED = {
    "wave, d=2": wave(2),
    "wave, d=6": wave(6),
    "ring, d=2": ring(),
    "product of columns, d=3": chain(
        3,
        lambda X: X[:, 0] * X[:, -1] * (X.shape[1] == 2),
        lambda X: 0.5 if X.shape[1] == 2 else 1,
    ),
    "changing spread, d=3": chain(3, lambda X: 0, lambda X: np.exp(np.sin(X[:, -1]))),
}
KNOWN = {
    "normal, d=1": from_scipy(stats.norm(), 1),
    "correlated normal, d=4": from_scipy(
        stats.multivariate_normal(cov=correlation(4, 0.8)), 4
    ),
    "two unequal modes, d=1": gaussians([0.7, 0.3], [[0], [2]], [1, 0.04]),
    "four clusters, d=2": clusters(2, 4),
    "five clusters, d=6": clusters(6, 5),
    "gamma(2), d=1": from_scipy(stats.gamma(2), 1),
    "log-normal, d=3": log_normal(3),
    "banana, d=2": banana(),
    "Student t(3), d=3": from_scipy(
        stats.multivariate_t(shape=correlation(3, 0.5), df=3), 3
    ),
    "von Mises mixture, d=1": von_mises(1),
    "von Mises mixture, d=3": von_mises(3),
}


_START, _DAYS = np.datetime64("2022-01-01", "us"), 730


def _times(n, rng):
    """Times over two years: 70% around noon, and 30% around eight in the evening."""
    hours = np.where(rng.random(n) < 0.7, rng.normal(12, 2.5, n), rng.normal(20, 1, n))
    hours = 24 * rng.integers(_DAYS, size=n) + hours % 24
    return pd.DataFrame({"when": _START + (hours * 3600e6).astype("m8[us]")})


def _hours(table):
    return (table.when.to_numpy() - _START) / np.timedelta64(1, "h") % 24


def _log_times(table):
    hours = _hours(table) + np.c_[[-24, 0, 24]]
    rates = 0.7 * stats.norm.pdf(hours, 12, 2.5) + 0.3 * stats.norm.pdf(hours, 20, 1)
    return np.log(rates.sum(axis=0) / _DAYS / 3600)


def _sales_laws(table):
    """Each later column's law, given those before it. They are made one at a time."""
    wave = np.sin(_hours(table) * np.pi / 12)
    yield "shop", stats.binom(2, 0.4 + 0.2 * wave)
    yield "level", stats.norm(wave + table.shop.to_numpy(int), 1)
    yield "price", stats.lognorm(0.4, scale=np.exp(np.tanh(table.level)))
    yield "items", stats.poisson(np.exp(0.3 * table.level))
    yield "tip", stats.gamma(2, scale=np.sqrt(table.price))


def _chance_of_a_tip(table):
    return stats.norm.cdf(0.5 * table.level - 0.3)


def _sales(n, rng):
    """A time, a label, two numbers, a count, and an amount with zeros."""
    table = _times(n, rng)
    for name, law in _sales_laws(table):
        table[name] = law.rvs(n, random_state=rng)
    table["tip"] *= rng.random(n) < _chance_of_a_tip(table)
    return table.astype({"shop": "category"})


def _log_sales(table):
    logs, chance = _log_times(table), _chance_of_a_tip(table)
    for name, law in _sales_laws(table):
        x = table[name].to_numpy(float)
        own = law.logpmf(x) if name in ("shop", "items") else law.logpdf(x)
        if name == "tip":
            own = np.where(x > 0, own + np.log(chance), np.log1p(-chance))
        logs = logs + own
    return logs


#: Frames, to be fitted with discrete="auto".
MIXED = {"daily cycle": Known(_times, _log_times), "sales": Known(_sales, _log_sales)}
