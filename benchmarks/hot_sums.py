"""The kernel sums and the E-step, against the core's multiply-add peak.

A factor of a kernel sum is one (row, point, column), and counts as 4 + α flops: a
difference, t(1 − t), α/2 multiply-adds and a product. The E-step counts d(d + 3) for a
row and a component, as if none were skipped. The peak is that of one simple loop, which
does not fill every core: a share can pass 100%.
"""

from unittest import mock

import numpy as np
from numba import njit
from report import heading, row
from timing import seconds

from sklearn_kordens._korobov.design import CubeRows
from sklearn_kordens._learn.kernel.search import KernelSettings
from sklearn_kordens._learn.mixture.em import cutoff, e_step, responsibilities
from sklearn_kordens._loops.simd.vectors import broadcast, multiply_add, total
from sklearn_kordens._model.mixture.batch import Batch, by_locality
from sklearn_kordens._model.mixture.kinds import Line
from sklearn_kordens._model.mixture.mixture import Mixture
from sklearn_kordens._model.mixture.network import Network
from sklearn_kordens._model.mixture.sampling import sample
from sklearn_kordens._runtime.arrays import WIDTH


@njit
def multiply_adds(count, x):
    """Three independent chains of lanes: twelve AVX2 registers, nothing from memory."""
    a, b, c = broadcast(x), broadcast(2 * x), broadcast(3 * x)
    for _ in range(count):
        a, b, c = multiply_add(a, x, x), multiply_add(b, x, x), multiply_add(c, x, x)
    return total(a + b + c)


def timer(n_lattice, d, alpha, work):
    """Nanoseconds for each (row, point, column), for fitting and for evaluating."""
    rng = np.random.default_rng(0)
    design = KernelSettings().design(
        alpha, 1.0 / np.arange(1, d + 1) ** 2, n_lattice, np.zeros(d, bool)
    )
    size = max(int(work / n_lattice / d), 16)
    rows = CubeRows(rng.random((size, d)), np.ones(size), rng.integers(16, size=size))
    coef, factors = rng.normal(size=n_lattice), size * n_lattice * d

    def run(n_jobs=1):
        calls = (
            lambda: design.statistics(rows, n_jobs),
            lambda: design.evaluate(rows.values, coef, n_jobs),
        )
        return np.array([seconds(call, 5) / factors * 1e9 for call in calls])

    return run


def both(values, form):
    return " / ".join(format(value, form) for value in values)


def e_steps(peak, quick):
    """The flops are those of the densities alone, as if none were skipped: a row and a
    component take d(d − 1)/2 multiply-adds for the means and 4d flops for the rest."""
    heading(
        "The E-step, on one core",
        *("d", "Components", "Pairs that count", "ns a row and component"),
        "Share of peak",
    )
    rng, n_rows = np.random.default_rng(0), 1024 if quick else 16_384
    for d, size, spread_out in (2, 256, 30), (6, 256, 5), (10, 256, 3), (10, 16, 1):
        network = Network((), (Line(),) * d, ((),) * d)
        slopes = rng.normal(0, 0.2, (d, size, d)) * np.tri(d)[:, None]
        slopes[:, :, 0] = rng.normal(size=(d, size))
        scales = np.full((d, size), 1 / spread_out)
        mixture = Mixture(network, np.full(size, 1 / size), slopes, scales, ())
        latent = sample(mixture, rng.random((d + 1, n_rows)))
        batch = Batch(network, latent[:, by_locality(latent)])
        counted = np.mean(responsibilities(mixture, batch) > cutoff(0))
        each = seconds(lambda: e_step(mixture, batch), 7) / n_rows / size * 1e9
        row(
            d, size, f"{counted:.1%}", f"{each:.1f}", f"{d * (d + 3) / each / peak:.0%}"
        )


def hot_sums(options):
    work = 2e7 if options.quick else 2e9
    peak = 2 * 3 * WIDTH * 10**7 / seconds(lambda: multiply_adds(10**7, 0.5), 100) / 1e9
    heading(
        f"Hot sums, fitting / evaluating. One core's peak: {peak:.1f} Gflop/s",
        *("N", "d", "ns a factor, α=2", "Share of peak, α=2", "Share of peak, α=4"),
        "Two threads / one",
    )
    for n_lattice in 11, 1021, 16381:
        for d in 6, 15:
            first = timer(n_lattice, d, 2, work)
            one, two = first(), first(n_jobs=2)
            # x − y, t(1 − t), α/2 multiply-adds and one product make 4 + α flops.
            shares = 6 / one / peak, 8 / timer(n_lattice, d, 4, work)() / peak
            row(
                n_lattice,
                d,
                both(one, ".3f"),
                *(both(s, ".0%") for s in shares),
                both(one / two, ".2f"),
            )

    e_steps(peak, options.quick)

    heading(
        "At N=1021 and d=6, on one core",
        "α",
        "Compiled, ns",
        "NumPy, ns",
        "NumPy / compiled",
        "Cost / α=2's, compiled",
    )
    base = None
    for alpha in 2, 4, 1.5, 3:
        compiled = timer(1021, 6, alpha, work / 4)()
        with mock.patch("sklearn_kordens._loops.choice.has_numba", lambda: False):
            plain = timer(1021, 6, alpha, work / 50)()
        base = compiled if base is None else base
        row(
            alpha,
            both(compiled, ".3f"),
            both(plain, ".1f"),
            both(plain / compiled, ".0f"),
            both(compiled / base, ".1f"),
        )
