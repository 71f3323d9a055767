"""How often confidence bands hold the truth, and what a gradient costs.

python benchmarks/inference.py [FOLDER] [--only PART ...] [--quick]

A band's coverage is the share of its points at which it holds the true density. The
points are drawn from that density. `given` needs a folder with a `curves.py`.
"""

import runpy

import data
import numpy as np
from joblib import Parallel, delayed
from report import heading, row
from scipy import stats
from timing import dependent_rows, seconds

from sklearn_kordens import KernelDensity, KorobovDensity
from sklearn_kordens.datasets import PaperDensity
from sklearn_kordens.inference import confidence_band

N_POINTS = 200


def _coverage(estimator, X, points, truth, seed, groups=None):
    band = confidence_band(estimator, X, points, groups=groups, random_state=seed)
    return np.mean((band.low <= truth) & (truth <= band.high))


def _over_seeds(measure, n_seeds, *arguments):
    calls = (delayed(measure)(*arguments, seed) for seed in range(n_seeds))
    return np.mean(Parallel(2)(calls), axis=0)


def _draw(parts, n_rows, rng):
    """Rows from a mixture, which is a list of shares and SciPy's distributions."""
    sizes = rng.multinomial(n_rows, [share for share, _ in parts])
    rows = [
        law.rvs(size, random_state=rng).reshape(size, -1)
        for (_, law), size in zip(parts, sizes, strict=True)
        if size
    ]
    return rng.permutation(np.vstack(rows))


def _of_a_mixture(parts, n_rows, seed):
    rng = np.random.default_rng([n_rows, seed])
    X, points = _draw(parts, n_rows, rng), _draw(parts, N_POINTS, rng)
    truth = sum(share * law.pdf(points).ravel() for share, law in parts)
    return _coverage(KorobovDensity(), X, points, truth, seed)


def _report(title, shapes, seeds_by_size):
    heading(title, "Density", *(f"{n_rows:,} rows" for n_rows in seeds_by_size))
    found = []
    for name, parts in shapes.items():
        sizes = seeds_by_size.items()
        found.append([_over_seeds(_of_a_mixture, k, parts, n) for n, k in sizes])
        row(name, *(f"{share:.0%}" for share in found[-1]))
    row("Mean", *(f"{share:.1%}" for share in np.mean(found, axis=0)))


def given(options):
    if options.folder:
        shapes = runpy.run_path(str(options.folder / "curves.py"))["SHAPES"]
        _report("One column: coverage of 95% bands", shapes, {300: 4, 2000: 2})


def pairs(options):
    normal = stats.multivariate_normal
    shapes = {
        "correlated": [(1, normal([0, 0], [[1, 0.8], [0.8, 1]]))],
        "two clusters": [(0.6, normal([0, 0])), (0.4, normal([3, 2], [0.3, 1]))],
        "a cross": [(0.5, normal([0, 0], [1, 0.1])), (0.5, normal([0, 0], [0.1, 1]))],
        "Student's t(4)": [(1, stats.multivariate_t([0, 0], df=4))],
    }
    if options.quick:
        shapes = dict(list(shapes.items())[:1])
    seeds_by_size = {50: 1} if options.quick else {300: 4, 2000: 2}
    _report("Two columns: coverage of 95% bands", shapes, seeds_by_size)


def _of_groups(n_groups, seed):
    """Standard normal rows, ten to a group, with half of their variance in common."""
    rng = np.random.default_rng(seed)
    groups = np.arange(10 * n_groups) // 10
    x = (rng.normal(size=n_groups)[groups] + rng.normal(size=len(groups))) / np.sqrt(2)
    points = rng.normal(size=(N_POINTS, 1))
    truth = stats.norm.pdf(points[:, 0])
    return [
        _coverage(KorobovDensity(), x[:, None], points, truth, seed, given)
        for given in (groups, None)
    ]


def grouped(options):
    heading("Rows in groups of ten: coverage", "Groups", "With `groups`", "Without")
    for n_groups in (10,) if options.quick else (30, 200):
        shares = _over_seeds(_of_groups, 1 if options.quick else 48, n_groups)
        row(n_groups, *(f"{share:.1%}" for share in shares))


def _of_the_paper(n_rows, seed):
    """The coverage, and the mean variance that the band implies over the exact one.

    The estimate is the mean of the fits to each row alone, and so has their variance
    over n. The fits to many small samples give that.
    """
    truth = PaperDensity(2)
    paper = KorobovDensity.paper(lam=1e-4, alpha=4, gamma=[1, 1 / 16], n_lattice=11)
    rng = np.random.default_rng(seed)
    points = truth.sample(N_POINTS, rng)
    band = confidence_band(paper, truth.sample(n_rows, rng), points, random_state=seed)
    values = truth.pdf(points)
    small = [paper.fit(truth.sample(10, rng)).raw_pdf(points) for _ in range(400)]
    exact = np.var(small, axis=0, ddof=1) * 10 / n_rows
    implied = ((band.high - band.low) / 2 / stats.t.ppf(0.975, 20)) ** 2
    is_covered = (band.low <= values) & (values <= band.high)
    return is_covered.mean(), np.sqrt(implied.mean() / exact.mean())


def paper(options):
    heading("The paper's setting", "Rows", "Coverage", "Standard error / the exact one")
    for n_rows in (1000,) if options.quick else (1000, 10_000):
        coverage, ratio = _over_seeds(_of_the_paper, 1 if options.quick else 24, n_rows)
        row(f"{n_rows:,}", f"{coverage:.1%}", f"{ratio:.2f}")


def gradient(options):
    heading("One row of 12 columns", "Estimator", "Rows fitted", "Gradient / score")
    estimators = {
        "default": KorobovDensity(),
        "`max_components=1`": KorobovDensity(max_components=1),
        "`KernelDensity`": KernelDensity(),
    }
    for n_rows in (200,) if options.quick else (1000, 10_000):
        X = dependent_rows(n_rows, 12)
        for name, estimator in estimators.items():
            estimator.fit(X)
            slopes, scores = (
                seconds(lambda: [query(X[[i]]) for i in range(100)])
                for query in (estimator.score_gradient, estimator.score_samples)
            )
            row(name, f"{n_rows:,}", f"{slopes / scores:.1f}")


if __name__ == "__main__":
    data.run(__doc__, [given, pairs, grouped, paper, gradient])
