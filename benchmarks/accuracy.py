"""Accuracy of the default fit beside its peers.

    python benchmarks/accuracy.py [FOLDER] [--only real mass known paper] [--quick]

FOLDER holds real data. If it has a `splits.py`, that file's `TASKS` names the sets, and
its `load(name)` returns `train`, `test`, `bounds` and `periodic`. Otherwise each CSV
file, with one header line, is split nine to one and its columns are unbounded.
"""

import argparse
import runpy
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from known import KNOWN
from mass import mass
from peers import gaussian_mixture, tuned_kde, vine_copula
from report import heading, row
from scipy.stats import qmc

from sklearn_kordens import KorobovDensity
from sklearn_kordens.datasets import PaperDensity


def real_sets(folder):
    if (folder / "splits.py").exists():
        splits = runpy.run_path(str(folder / "splits.py"))
        yield from ((name, splits["load"](name)) for name in splits["TASKS"])
        return
    for path in sorted(folder.glob("*.csv")):
        X = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
        test, train = np.split(np.random.default_rng(0).permutation(X), [len(X) // 10])
        d = X.shape[1]
        yield (
            path.stem,
            SimpleNamespace(
                train=train, test=test, bounds=[None] * d, periodic=[False] * d
            ),
        )


def fit(task, **parameters):
    density = KorobovDensity(
        periodic=task.periodic, bounds=task.bounds, n_jobs=2, **parameters
    )
    return density.fit(task.train)


def real(folder):
    heading(
        "Mean test log density, in nats a row",
        *("Set", "d", "Tuned KDE", "Gaussian mixture", "Vine", "Warp alone", "Ours"),
        *("Ours − KDE", "Fit, s", "10,000 draws / fit"),
    )
    leads = []
    for name, task in real_sets(folder):
        start = time.perf_counter()
        density = fit(task)
        seconds = time.perf_counter() - start
        density.sample(10_000, random_state=0)
        fits = (time.perf_counter() - start) / seconds - 1
        # With so large a λ the estimate on the cube is 1, which leaves the warp.
        alone = fit(task, lam=1e30, alpha=2, gamma=1, n_lattice=2).score_samples
        pairs = zip(task.periodic, task.bounds, strict=True)
        periods = np.array(
            [np.ptp(ends) if periodic else 0.0 for periodic, ends in pairs]
        )
        peers = [
            peer(task.train, periods)
            for peer in (tuned_kde, gaussian_mixture, vine_copula)
        ]
        scores = [
            np.mean(log_pdf(task.test))
            for log_pdf in (*peers, alone, density.score_samples)
        ]
        leads.append(scores[-1] - scores[0])
        cells = (f"{score:.3f}" for score in scores)
        row(
            name,
            len(periods),
            *cells,
            f"{leads[-1]:+.3f}",
            f"{seconds:.1f}",
            f"{fits:.2f}",
        )
    print(
        f"\nAhead of the KDE on {np.sum(np.array(leads) > 0)} of {len(leads)}; "
        f"worst {min(leads):+.3f}; mean {np.mean(leads):+.3f}"
    )


def masses(folder):
    heading(
        "Mass, by an independent integrator",
        "Set",
        "Mass",
        "Standard error",
    )
    for name, task in real_sets(folder):
        value, error = mass(fit(task), task.train, task.bounds)
        row(name, f"{value:.4f}", f"{error:.4f}")


def known(sizes):
    heading(
        "Kullback-Leibler divergence from the truth: ours / tuned KDE / Gaussian "
        "mixture",
        "Density",
        *(f"{size:,} rows" for size in sizes),
    )
    for name, truth in KNOWN.items():
        cells = []
        for size in sizes:
            errors = []
            for seed in range(8 if size <= 1000 else 1):
                rng = np.random.default_rng([size, seed])
                train, test = truth.sample(size, rng), truth.sample(10_000, rng)
                task = SimpleNamespace(train=train, **truth._asdict())
                periods = np.full(train.shape[1], float(truth.periodic))
                fits = (
                    fit(task).score_samples,
                    tuned_kde(train, periods),
                    gaussian_mixture(train, periods),
                )
                errors.append(
                    [np.mean(truth.log_pdf(test) - log_pdf(test)) for log_pdf in fits]
                )
            cells.append(
                " / ".join(f"{error:.4f}" for error in np.mean(errors, axis=0))
            )
        row(name, *cells)


def paper(replications):
    heading(
        "MISE of the default `pdf` on the paper's density",
        "Rows",
        "d=6",
        "d=15",
        "Ratio",
    )
    for size, n_replications in replications.items():
        means, cells = [], []
        for d in 6, 15:
            truth, errors = PaperDensity(d), []
            points = qmc.Sobol(d, seed=0).random(2**13)
            for seed in range(n_replications):
                task = SimpleNamespace(
                    train=truth.sample(size, seed), periodic=True, bounds=(0, 1)
                )
                errors.append(np.mean((fit(task).pdf(points) - truth.pdf(points)) ** 2))
            means.append(np.mean(errors))
            cells.append(
                f"{means[-1]:.2e} ± {np.std(errors) / np.sqrt(len(errors) - 1):.0e}"
            )
        row(f"{size:,}", *cells, f"{means[1] / means[0]:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parts = ["real", "mass", "known", "paper"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--quick", action="store_true", help="small sizes only")
    options = parser.parse_args()
    if options.folder and "real" in options.only:
        real(options.folder)
    if options.folder and "mass" in options.only:
        masses(options.folder)
    if "known" in options.only:
        known([100] if options.quick else [100, 1000, 10_000, 100_000])
    if "paper" in options.only:
        paper({10**4: 2} if options.quick else {10**4: 100, 10**5: 60, 10**6: 20})


if __name__ == "__main__":
    main()
