"""The default fit where the paper's estimator should win: smooth periodic densities.

python benchmarks/own_ground.py [--only PART ...] [--quick]
"""

import data
import numpy as np
from known import Known
from report import heading, row
from scipy.special import i0
from scipy.stats import qmc
from timing import seconds

from sklearn_kordens import KorobovDensity
from sklearn_kordens.datasets import PaperDensity

TORUS = {"periodic": True, "bounds": (0, 1)}


def seeds(options):
    n_rows, n_seeds = (10**4, 2) if options.quick else (10**6, 30)
    heading(
        f"The ISE on `PaperDensity(6)`, over {n_seeds} samples of {n_rows:,} rows",
        *("Median", "Worst", "Ratio", "Fits that leave out the paper's estimator"),
    )
    truth = PaperDensity(6)
    points = qmc.Sobol(6, seed=0).random(2**13)
    errors = []
    n_dropped = 0
    for seed in range(n_seeds):
        density = KorobovDensity(n_jobs=2, **TORUS).fit(truth.sample(n_rows, seed))
        errors.append(np.mean((density.pdf(points) - truth.pdf(points)) ** 2))
        n_dropped += np.isinf(density.lam_)
    median, worst = np.median(errors), max(errors)
    row(f"{median:.1e}", f"{worst:.1e}", f"{worst / median:.1f}", n_dropped)


def chain(concentrations, couplings):
    """Von Mises angles, each of which is pulled towards the one before it."""
    d = len(concentrations)
    couplings = np.append(0, np.resize(couplings, d - 1))

    def pull(X, j):
        own = concentrations[j] * np.exp(1j * j)
        return own + couplings[j] * np.exp(2j * np.pi * X[:, j - 1])

    def sample(n, rng):
        X = np.zeros((n, d))
        for j in range(d):
            z = pull(X, j)
            X[:, j] = rng.vonmises(np.angle(z), np.abs(z)) / (2 * np.pi) % 1
        return X

    def log_pdf(X):
        pulls = np.column_stack([pull(X, j) for j in range(d)])
        terms = (pulls * np.exp(-2j * np.pi * X)).real - np.log(i0(np.abs(pulls)))
        return terms.sum(axis=1)

    return Known(sample, log_pdf)


def papers(d):
    truth = PaperDensity(d)
    return Known(truth.sample, lambda X: np.log(truth.pdf(X)))


ANGLES = {
    "The paper's, 15": papers(15),
    "The paper's, 50": papers(50),
    "Independent, 15": chain(np.ones(15), [0]),
    "Independent and ever flatter, 30": chain(6 / np.arange(3, 33), [0]),
    "Independent, 50": chain(np.ones(50), [0]),
    "A chain with coupling 0.1, 15": chain(np.ones(15), [0.1]),
    "A chain with coupling 0.3, 20": chain(np.ones(20), [0.3]),
    "Pairs with coupling 0.2, 30": chain(np.full(30, 0.5), [0.2, 0]),
    "A chain with coupling 0.1, 50": chain(np.ones(50), [0.1]),
}


def angles(options):
    heading(
        'Many angles and 10,000 rows: the default beside `warp="marginal"`',
        *("Density, columns", "Default, s", "Marginal, s", "Ratio"),
        *("Default's divergence", "Marginal's"),
    )
    for name, truth in list(ANGLES.items())[: 1 if options.quick else None]:
        rng = np.random.default_rng(0)
        train, test = truth.sample(10_000, rng), truth.sample(20_000, rng)
        fits = [KorobovDensity(warp=warp, **TORUS) for warp in (True, "marginal")]
        times = np.min(
            [[seconds(lambda: fit.fit(train), 1) for fit in fits] for _ in range(2)], 0
        )
        errors = [np.mean(truth.log_pdf(test) - f.score_samples(test)) for f in fits]
        cells = *times, times[0] / times[1]
        row(name, *map("{:.1f}".format, cells), *map("{:.4f}".format, errors))


if __name__ == "__main__":
    data.run(__doc__, [seeds, angles])
