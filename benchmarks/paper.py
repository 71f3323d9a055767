"""Section 5 of Kazashi and Nobile: its eight figures, and the numbers behind them.

python benchmarks/paper.py --out docs/figures   # the full study
python benchmarks/paper.py --quick --out /tmp   # small samples, wide intervals
python benchmarks/paper.py --workers            # two workers against one
python benchmarks/paper.py --scaling            # α = 2 without the factor 2π²
"""

import argparse
import itertools
import time
from functools import cache
from pathlib import Path

import numpy as np
from paper_exact import exact_mise
from paper_figures import Curve, draw_by_lam, draw_by_size
from report import heading, row

from sklearn_kordens import KorobovDensity
from sklearn_kordens.datasets import PaperDensity
from sklearn_kordens.lattice import cbc
from sklearn_kordens.mise import mise, mise_curve, mise_path
from sklearn_kordens.theory import parameter_rule

DIMENSIONS, ALPHAS, LATTICES = (6, 15), (2, 4), (5, 7, 11)
# The paper gives the ends of these two ranges, and every value of the third.
LARGE_LAMS = (0.8, 0.4, 0.1, 0.04, 0.01)
SMALL_LAMS = (0.1, 0.01, 0.001, 0.0001)
SWEEP = tuple(0.7**k for k in range(71))
# The paper's λ(M) is this constant, by α, times M^(−1/(1+1/α)).
RULE_CONSTANTS = {2: 1000, 4: 5000}
# The (λ, M) at which the replications are listed beside the exact MISE.
CHECKS = (
    (1, 10**4),
    (0.1, 10**4),
    (0.01, 10**3),
    (0.01, 10**4),
    (0.01, 10**6),
    (1e-4, 10**4),
)
LARGER_LATTICES = (31, 127)
# With so many nodes, quadrature adds little to the spread of a large sample's error.
LARGE_SAMPLE = 10**6
MANY_POINTS = 2**15


def weights(d, alpha):
    return np.arange(1.0, d + 1) ** -alpha


def estimator(d, alpha, n, lam=1.0):
    gamma = weights(d, alpha)
    return KorobovDensity.paper(lam=lam, alpha=alpha, gamma=gamma, n_lattice=n)


def exact(d, alpha, n, size, lam, scale=1):
    vector = cbc(n, d, alpha=alpha, gamma=scale * weights(d, alpha))
    return exact_mise(alpha, n, vector, size, [lam], scale)[0]


def rule(alpha, size):
    return RULE_CONSTANTS[alpha] * size ** (-1 / (1 + 1 / alpha))


class Study:
    """Each (d, α, N, M) is simulated once, from its own seed, for all its fixed λ."""

    def __init__(self, quick, n_jobs):
        self.sizes = [10**k for k in range(3 if quick else 2, 5 if quick else 7)]
        self.rule_sizes = [10**k for k in range(3, 5 if quick else 8)]
        self.lattices = LATTICES[-1:] if quick else LATTICES
        self.options = {"rtol": 1.0 if quick else 0.1, "n_jobs": n_jobs}
        self.run = cache(self._run)
        self.by_rule = cache(self._by_rule)
        self.done = {}

    def _run(self, d, alpha, n, size):
        lams = set(LARGE_LAMS)
        if n == 11:
            lams |= {*SMALL_LAMS, *(SWEEP if size == 10**4 else ())}
        lams = sorted(lams)
        results = mise_path(
            estimator(d, alpha, n),
            PaperDensity(d),
            size,
            lams,
            n_points=MANY_POINTS if size >= LARGE_SAMPLE else 4096,
            random_state=np.random.default_rng([d, alpha, n, size]),
            **self.options,
        )
        row(d, alpha, n, f"{size:.0e}", len(lams), results[0].n_replications)
        self.done[d, alpha, n, size] = dict(zip(lams, results, strict=True))
        return self.done[d, alpha, n, size]

    def by_size(self, d, alpha, lattices, lams):
        curves = []
        for lam, n in itertools.product(lams, lattices):
            results = [self.run(d, alpha, n, size)[lam] for size in self.sizes]
            errors = [exact(d, alpha, n, size, lam) for size in self.sizes]
            curves.append(Curve(f"λ = {lam:g}", n, self.sizes, results, errors))
        return curves

    def by_lam(self, d, alpha):
        results = [self.run(d, alpha, 11, 10**4)[lam] for lam in SWEEP]
        errors = [exact(d, alpha, 11, 10**4, lam) for lam in SWEEP]
        return Curve("", 11, SWEEP, results, errors)

    def _by_rule(self, d, alpha):
        sizes = self.rule_sizes
        results = mise_curve(
            lambda size: estimator(d, alpha, 11, rule(alpha, size)),
            PaperDensity(d),
            sizes,
            raw=True,
            n_points=MANY_POINTS,
            random_state=np.random.default_rng([d, alpha]),
            **self.options,
        )
        errors = [exact(d, alpha, 11, size, rule(alpha, size)) for size in sizes]
        return Curve("", 11, sizes, results, errors)


def draw_figures(study, out):
    heading("Runs", "d", "α", "N", "M", "values of λ", "replications")
    for d in DIMENSIONS:
        figures = {"large_lam": {}, "small_lam": {}, "rule": {}}
        sweeps = {}
        for alpha in ALPHAS:
            title = f"d = {d}, α = {alpha}"
            large = study.by_size(d, alpha, study.lattices, LARGE_LAMS)
            figures["large_lam"][title] = large, 1
            title += ", N = 11"
            figures["small_lam"][title] = study.by_size(d, alpha, [11], SMALL_LAMS), 1
            rate = parameter_rule(1, alpha=alpha).rate
            figures["rule"][f"{title}, λ = λ(M)"] = [study.by_rule(d, alpha)], rate
            sweeps[f"{title}, M = 10,000"] = study.by_lam(d, alpha)
        for name, panels in figures.items():
            draw_by_size(panels, out / f"paper_{name}_d{d}.png")
        draw_by_lam(sweeps, out / f"paper_sweep_d{d}.png")


def covers(result, value):
    return result.interval[0] <= value <= result.interval[1]


def print_checks(study):
    columns = "α", "λ", "M", "exact", "measured", "95% interval", "inside"
    heading("Against the exact MISE, d = 6, N = 11", *columns)
    for alpha, (lam, size) in itertools.product(ALPHAS, CHECKS):
        if size in study.sizes:
            result = study.run(6, alpha, 11, size)[lam]
            value = exact(6, alpha, 11, size, lam)
            interval = "{:.4e} to {:.4e}".format(*result.interval)
            cells = f"{value:.4e}", f"{result.mise:.4e}", interval
            row(
                alpha,
                lam,
                f"{size:.0e}",
                *cells,
                "yes" if covers(result, value) else "no",
            )
    points = [
        (result, exact(*key, lam))
        for key, results in study.done.items()
        for lam, result in results.items()
        if lam not in SWEEP[1:]  # these would count one run's luck seventy times
    ]
    print(
        f"\nOutside the sweep, {sum(covers(*point) for point in points)} of "
        f"{len(points)} intervals hold the exact value. The largest relative error is "
        f"{max(abs(result.mise / value - 1) for result, value in points):.1%}. "
        f"{sum(not result.converged for result, _ in points)} stopped at the cap."
    )


def slope(curve, some=slice(None)):
    """The least-squares slope on log axes: measured, with the exact one in brackets."""
    measured, true = (
        np.polyfit(np.log(curve.x[some]), np.log(values[some]), 1)[0]
        for values in (curve.mise, curve.exact)
    )
    return f"{measured:.3f} ({true:.3f})"


def print_summary(study):
    cases = list(itertools.product(DIMENSIONS, ALPHAS))
    titles = [f"d = {d}, α = {alpha}" for d, alpha in cases]
    small = [study.by_size(*case, [11], SMALL_LAMS) for case in cases]
    sweeps = [study.by_lam(*case) for case in cases]
    ruled = [study.by_rule(*case) for case in cases]

    def both(curve, index):
        return f"{curve.mise[index]:.2e} ({curve.exact[index]:.2e})"

    heading("Fitted slopes, N = 11: measured (exact)", "Slope", *titles)
    row("in M, λ = 1e-4, two smallest M", *(slope(c[-1], slice(2)) for c in small))
    row("in M, λ = 1e-4, all M", *(slope(c[-1]) for c in small))
    row("in λ, from 1 to 0.7^9", *(slope(c, slice(10)) for c in sweeps))
    row("in λ, from 0.7^10 to 0.7^25", *(slope(c, slice(10, 26)) for c in sweeps))
    row("in M, λ = λ(M), all M", *(slope(c) for c in ruled))
    row("in M, λ = λ(M), two largest M", *(slope(c, slice(-2, None)) for c in ruled))

    heading("Levels, N = 11: measured (exact)", "MISE", *titles)
    for i, lam in enumerate(SMALL_LAMS):
        row(f"M = {study.sizes[-1]:.0e}, λ = {lam}", *(both(c[i], -1) for c in small))
    row("M = 1e+04, best λ", *(both(c, np.argmin(c.exact)) for c in sweeps))
    row("M = 1e+04, λ = 0.7^70", *(both(c, -1) for c in sweeps))
    row(
        "k of the best λ = 0.7^k",
        *(f"{c.mise.argmin()} ({np.argmin(c.exact)})" for c in sweeps),
    )
    row(f"M = {study.rule_sizes[-1]:.0e}, λ = λ(M)", *(both(c, -1) for c in ruled))

    heading("Exact MISE by N, at M = 1e6", "λ", "N", *titles)
    for lam, n in itertools.product((0.01, 1e-4), LATTICES + LARGER_LATTICES):
        row(lam, n, *(f"{exact(*case, n, 10**6, lam):.2e}" for case in cases))


def print_scalings():
    """The paper's kernel factor for α = 2 is 1 + 2π² γ_j B₂. Leaving out the 2π² is the
    same as dividing the weights by it."""
    heading("Exact MISE, d = 6, α = 2", "Case", "1 + 2π² γ_j B₂", "1 + γ_j B₂")
    scales = 1, 1 / (2 * np.pi**2)
    for n in 11, *LARGER_LATTICES:
        errors = (exact(6, 2, n, 10**6, 0.01, scale) for scale in scales)
        row(f"N = {n}, M = 1e6, λ = 0.01", *map("{:.2e}".format, errors))
    for lam in SMALL_LAMS:
        errors = (exact(6, 2, 11, 10**6, lam, scale) for scale in scales)
        row(f"N = 11, M = 1e6, λ = {lam:g}", *map("{:.2e}".format, errors))
    sweeps = [[exact(6, 2, 11, 10**4, lam, scale) for lam in SWEEP] for scale in scales]
    row("N = 11, M = 1e4, best λ", *(f"{min(errors):.2e}" for errors in sweeps))
    row("N = 11, M = 1e4, λ = 0.7^70", *(f"{errors[-1]:.2e}" for errors in sweeps))
    slopes = np.polyfit(np.log(SWEEP[:10]), np.log(sweeps).T[:10], 1)[0]
    row("Slope in λ, from 1 to 0.7^9", *map("{:.2f}".format, slopes))


def print_workers(repeats=3):
    """The same seeded replications on one worker and on two, once both are warm."""
    heading(
        "Replications, d = 6, α = 4, N = 11, M = 1e5", "Workers", "Count", "Seconds"
    )
    seconds, results = {}, set()
    for n_jobs in 1, 2:
        times = []
        for _ in range(1 + repeats):
            start = time.perf_counter()
            result = mise(
                estimator(6, 4, 11, lam=0.001),
                PaperDensity(6),
                10**5,
                raw=True,
                random_state=0,
                n_jobs=n_jobs,
            )
            times.append(time.perf_counter() - start)
            results.add(result)
        seconds[n_jobs] = np.median(times[1:])
        row(n_jobs, result.n_replications, f"{seconds[n_jobs]:.2f}")
    print(f"\nTwo workers are {seconds[1] / seconds[2]:.2f} times as fast as one.")
    print(f"The results are {'equal' if len(results) == 1 else 'NOT equal'}.")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="N = 11 and M up to 1e4")
    parser.add_argument("--workers", action="store_true", help="time the workers only")
    parser.add_argument("--scaling", action="store_true", help="two kernels for α = 2")
    parser.add_argument("--out", type=Path, default=".", help="folder for the figures")
    arguments, start = parser.parse_args(), time.perf_counter()
    if arguments.workers:
        print_workers()
    elif arguments.scaling:
        print_scalings()
    else:
        arguments.out.mkdir(parents=True, exist_ok=True)
        study = Study(arguments.quick, n_jobs=2)
        draw_figures(study, arguments.out)
        print_checks(study)
        print_summary(study)
        print_scalings()
    print(f"\nWall time: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
