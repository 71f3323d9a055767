"""Speed on tables with labels, and the trade that `max_components` offers."""

import tracemalloc
import warnings

import data
import numpy as np
from checkout import in_checkout
from report import heading, row
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import StandardScaler
from timing import dependent_rows, seconds, timed, warm_up

from sklearn_kordens import KorobovDensity

LIMITS = 8, 32, 128, 512, None
GAPPED_ROWS = 40


def _measure(train, test):
    """The test log density; seconds to fit; seconds a row, without and with gaps."""
    warnings.simplefilter("ignore")
    density = KorobovDensity(discrete="auto", n_jobs=2)
    warm_up()
    fit, whole = timed(density.fit, train)[1], test.dropna()
    some = test[:GAPPED_ROWS]
    gapped = some.mask(np.random.default_rng(0).random(some.shape) < 0.15)
    scores, query = timed(density.score_samples, whole)
    with_gaps = timed(density.score_samples, gapped)[1] / len(some)
    return scores.mean(), fit, query / len(whole), with_gaps


def mixed(options):
    heading(
        'Mixed tables with discrete="auto". Brackets hold how many times as long the '
        "checkout of --beside takes, or its log density",
        *("Table", "Rows × columns", "Test log density", "Fit, s", "A query, µs"),
        "With 15% gaps, ms",
    )
    for name, train, test in data.large_mixed(options.folder, options.quick):
        train = train[: options.rows]
        score, *times = _measure(train, test)
        cells = [
            f"{score:.3f}",
            *(f"{t * u:,.0f}" for t, u in zip(times, (1, 1e6, 1e3), strict=True)),
        ]
        if options.beside:
            their_score, *theirs = in_checkout(options.beside, _measure, train, test)
            notes = [
                f"{their_score:.3f}",
                *(f"{r:.1f}" for r in np.divide(theirs, times)),
            ]
            cells = [f"{a} ({b})" for a, b in zip(cells, notes, strict=True)]
        row(name, "{:,} × {}".format(*train.shape), *cells)


def label(options):
    heading(
        "Ten numbers and a binary label, over the numbers alone",
        "Table",
        "Fit",
        "Query",
    )
    tables = {"synthetic": dependent_rows(500 if options.quick else 5000, 10)}
    for name, task in data.continuous(options.folder, options.quick):
        if task.train.shape[1] == 10:
            tables[name] = task.train[:5000]
    for name, X in tables.items():
        score = (X - X.mean(axis=0)) / X.std(axis=0) @ np.linspace(1, -1, 10)
        flag = score + np.random.default_rng(0).logistic(size=len(X)) > 0
        found = []
        for table, labels in (X, None), (np.column_stack([X, flag]), [10]):
            density = KorobovDensity(categorical=labels, n_jobs=2)
            fit = seconds(lambda: density.fit(table), 2)
            rows = density.sample(20_000, 0).astype(float)
            found.append((fit, seconds(lambda: density.score_samples(rows))))
        row(name, *(f"{ratio:.2f}" for ratio in np.divide(*found[::-1])))


def _gaussian_mixture(task, size, rows):
    """The test log density, and the seconds for a fit and for scoring the rows."""
    mixture, scaler = GaussianMixture(size, random_state=0), StandardScaler()
    train, rows = scaler.fit_transform(task.train), scaler.transform(rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = timed(mixture.fit, train)[1]
    score = mixture.score(scaler.transform(task.test)) - np.log(scaler.scale_).sum()
    return score, fit, seconds(lambda: mixture.score_samples(rows), 9)


def _limited(task, limit, rows):
    """The same for ours."""
    density = data.estimator(task, max_components=limit)
    fit = seconds(lambda: density.fit(task.train), 1 if limit is None else 2)
    score = density.score_samples(task.test).mean()
    return score, fit, seconds(lambda: density.score_samples(rows), 9)


def _wide_tables(options):
    """Names, tasks, and rows to score, for the tables of eight columns or more."""
    for name, task in data.continuous(options.folder, options.quick):
        if options.quick or task.train.shape[1] >= 8:
            yield name, task, np.random.default_rng(0).choice(task.train, 20_000)


def limited(options):
    heading(
        "max_components=128 beside GaussianMixture(128)",
        *(
            "Table",
            "Nats ahead",
            "Fit, s",
            "Times as fast",
            "A query, µs",
            "Times as fast",
        ),
    )
    for name, task, rows in _wide_tables(options):
        score, fit, query = _limited(task, 128, rows)
        theirs = _gaussian_mixture(task, 128, rows)
        row(
            *(name, f"{score - theirs[0]:.2f}", f"{fit:.1f}", f"{theirs[1] / fit:.1f}"),
            *(f"{query / len(rows) * 1e6:.1f}", f"{theirs[2] / query:.1f}"),
        )


def trade(options):
    """Draw accuracy against query time."""
    import matplotlib.pyplot as plt
    from matplotlib.ticker import LogLocator, NullFormatter

    tables = list(_wide_tables(options))
    size = 4.5 * len(tables), 3.6
    figure, axes = plt.subplots(
        1, len(tables), figsize=size, layout="constrained", squeeze=False
    )
    for ax, (name, task, rows) in zip(axes[0], tables, strict=True):
        for title, measure, sizes in (
            ("KorobovDensity(max_components=…)", _limited, LIMITS),
            ("GaussianMixture(…)", _gaussian_mixture, LIMITS[:3]),
        ):
            scores, _, times = np.transpose([measure(task, n, rows) for n in sizes])
            ax.semilogx(times := times / len(rows) * 1e6, scores, "o-", label=title)
            for n, point in zip(sizes, zip(times, scores, strict=True), strict=True):
                ax.annotate(str(n), point, (5, -11), textcoords="offset points")
        ax.set(title=name, xlabel="µs to score a row", ylabel="test log density")
        ax.margins(0.15)
        # Matplotlib's own labels overlap on a log axis of little more than a decade.
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    figure.legend(
        *ax.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=2,
        frameon=False,
    )
    figure.savefig("max_components.png", dpi=110)
    print("\nSaved max_components.png")


def rows(options):
    heading(
        "A fit of ever more rows of diamonds, with three columns of labels",
        *("max_components", "Rows", "Components", "Seconds", "Peak MB"),
    )
    table = data.r_table("ggplot2", "diamonds", "carat cut color clarity depth price")
    table = table.sample(frac=1, random_state=0)
    for limit in None, 128:
        for n_rows in [200] if options.quick else (5000, 50_000):
            density = KorobovDensity(max_components=limit, n_jobs=2)
            fit = timed(density.fit, table[:n_rows])[1]
            tracemalloc.start()
            density.fit(table[:n_rows])
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            row(
                limit,
                f"{n_rows:,}",
                f"{density.n_components_:,}",
                f"{fit:.1f}",
                f"{peak:.0f}",
            )
