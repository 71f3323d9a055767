"""How the estimate learns: from more rows, and from one row less.

    python benchmarks/learning.py [FOLDER] [--only PART ...] [--quick]

The part `rate` writes learning.png to the present folder.
"""

import data
import numpy as np
import pandas as pd
from known import CURVED, MIXED
from peers import gaussian_mixture
from report import heading, row
from timing import timed

from sklearn_kordens import KernelDensity, KorobovDensity

# scikit-learn's mixture holds every row's responsibilities, and so stops here.
MIXTURE_ROWS = 10**6
# The KDE is tuned on at most so many rows. Its bandwidth then falls as n^(−1/(d + 4)).
TUNING_ROWS = 10**5


def tuned_kde(train):
    deviations, (n_rows, d) = train.std(axis=0), train.shape
    held_out, rest = np.split(
        train[:TUNING_ROWS] / deviations, [min(n_rows // 5, 2000)]
    )
    bandwidth = max(
        np.geomspace(0.02, 0.8, 12),
        key=lambda h: KernelDensity(bandwidth=h).fit(rest).score(held_out),
    )
    bandwidth *= (len(rest) / n_rows) ** (1 / (d + 4))
    kde = KernelDensity(bandwidth=bandwidth).fit(train / deviations)
    return lambda X: kde.score_samples(X / deviations) - np.log(deviations).sum()


def divergence(truth, log_pdf, n_rows):
    test = truth.sample(n_rows, np.random.default_rng(1))
    return np.mean(truth.log_pdf(test) - log_pdf(test))


def rate(options):
    import matplotlib.pyplot as plt

    sizes = [300, 1000] if options.quick else [10**power for power in range(3, 8)]
    heading(
        "Kullback-Leibler divergence: ours / tuned KDE / Gaussian mixture (our fit, s)",
        *("Density", *(f"{size:,} rows" for size in sizes)),
    )
    names = ["ring, d=2", "wave, d=6"][: 1 if options.quick else None]
    figure, axes = plt.subplots(
        1,
        len(names),
        figsize=(8, 3.2),
        sharey=True,
        squeeze=False,
        layout="constrained",
    )
    for name, ax in zip(names, axes.flat, strict=True):
        truth, errors, cells = CURVED[name], [], []
        for size in sizes:
            train = truth.sample(size, np.random.default_rng(0))
            density, seconds = timed(KorobovDensity(n_jobs=2).fit, train)
            n_test = min(200 * size, 4 * 10**6)  # enough to resolve the divergence
            ours, mixture = divergence(truth, density.score_samples, n_test), np.nan
            few = train.shape[1] <= 2
            kde = divergence(truth, tuned_kde(train), n_test if few else 2000)
            if size <= MIXTURE_ROWS:
                mixture = divergence(truth, gaussian_mixture(train, None), 100_000)
            errors.append([ours, kde, mixture])
            cell = " / ".join(f"{error:.2g}" for error in errors[-1] if error == error)
            cells.append(f"{cell} ({seconds:.0f})")
        row(name, *cells)
        ax.loglog(sizes, errors, "o-", markersize=3)
        ax.set(title=name, xlabel="rows")
        ax.grid(alpha=0.3)
    axes[0, 0].set(ylabel="Kullback-Leibler divergence")
    axes[0, 0].legend(["KorobovDensity", "tuned KDE", "Gaussian mixture"])
    figure.savefig("learning.png", dpi=130)


def tenfold(options):
    sizes = [300, 3000] if options.quick else [10**5, 10**6]
    heading(
        "Kullback-Leibler divergence, as the rows grow tenfold",
        *("Density", *(f"{size:,} rows" for size in sizes), "Ratio"),
    )
    for name, truth in list(CURVED.items())[: 1 if options.quick else None]:
        errors = []
        for size in sizes:
            train = truth.sample(size, np.random.default_rng(0))
            density = KorobovDensity(n_jobs=2).fit(train)
            errors.append(divergence(truth, density.score_samples, sizes[1]))
        row(name, *(f"{e:.2g}" for e in errors), f"{errors[0] / errors[1]:.1f}")


def kinds(options):
    sizes = [300] if options.quick else [10**4, 10**5, 10**6]
    heading(
        "Kullback-Leibler divergence of frames with times, labels, counts and zeros. "
        "Gaps are a tenth of the values after the time",
        *("Table", *(f"{size:,} rows" for size in sizes)),
    )
    cases = [*((name, 0) for name in MIXED), ("sales", 0.1)]
    for name, share in cases[-1:] if options.quick else cases:
        truth, cells = MIXED[name], []
        for size in sizes:
            rng = np.random.default_rng(0)
            train = truth.sample(size, rng)
            gaps = (rng.random(train.shape) < share) & (train.columns != "when")
            density = KorobovDensity(discrete="auto", n_jobs=2)
            seconds = timed(density.fit, train.mask(gaps))[1]
            n_test = min(20 * size, 4 * 10**6 // train.shape[1] ** 2)
            error = divergence(truth, density.score_samples, n_test)
            cells.append(f"{error:.2g} ({seconds:.0f} s)")
        row(name + " with gaps" * bool(share), *cells)


def streams(options):
    """The rows are twice as many as a stream keeps."""
    size = 400 if options.quick else 2**19
    heading(
        f"Kullback-Leibler divergence after {size:,} rows, in 16 batches",
        *("Table", "One fit", "A stream", "A stream sorted by its first column"),
    )
    truths = {"ring, d=2": CURVED["ring, d=2"], "wave, d=6": CURVED["wave, d=6"]}
    truths["sales"] = MIXED["sales"]
    for name, truth in list(truths.items())[: 1 if options.quick else None]:
        train = truth.sample(size, np.random.default_rng(0))
        fits = [KorobovDensity(discrete="auto", n_jobs=2) for _ in range(3)]
        fits[0].fit(train)
        orders = np.arange(size), np.argsort(pd.DataFrame(train).iloc[:, 0].to_numpy())
        for density, order in zip(fits[1:], orders, strict=True):
            for batch in np.array_split(order, 16):
                density.partial_fit(train.take(batch, axis=0))
        errors = (divergence(truth, fit.score_samples, size // 8) for fit in fits)
        row(name, *map("{:.4f}".format, errors))


def stability(options):
    heading("Mean change of a score when one of 1,500 rows goes", "Table", "Change")
    changes = []
    for name, task in data.continuous(options.folder, options.quick):
        if len(task.train) >= 1500 or options.quick:
            X = task.train[:1500]
            whole, *others = (
                data.estimator(task).fit(rows).score_samples(task.test)
                for rows in (X, X[1:], X[:-1])
            )
            changes.append(np.abs(others - whole).mean())
            row(name, f"{changes[-1]:.3f}")
    row("Mean", f"{np.mean(changes):.3f}")


if __name__ == "__main__":
    data.run(__doc__, [rate, tenfold, kinds, streams, stability])
