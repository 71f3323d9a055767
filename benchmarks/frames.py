"""Draws from whole tables: how real they look, and how near they come to the rows.

python benchmarks/frames.py [FOLDER] [--only PART ...] [--quick]
"""

import data
import numpy as np
import pandas as pd
from report import heading, row
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import NearestNeighbors
from timing import timed

from sklearn_kordens import KorobovDensity

DRAWS = 20_000


def detection_auc(train, test, draws):
    """How well boosted trees tell draws from fresh rows, on the nearly complete
    columns. Numbers snap to the nearest training value, so that rounding is no clue."""
    names = [name for name in train if train[name].count() > 0.95 * len(train)]
    sides = [table[names].dropna() for table in (test, draws)]
    size = min(map(len, sides))
    rows = pd.concat([side[:size] for side in sides], ignore_index=True)
    for name in train[names].select_dtypes("number"):
        seen = pd.Index(train[name].dropna().unique(), dtype=float).sort_values()
        rows[name] = seen[seen.get_indexer(rows[name].astype(float), "nearest")]
    rows = rows.astype(dict.fromkeys(rows.select_dtypes(exclude="number"), "category"))
    return cross_val_score(
        HistGradientBoostingClassifier(max_iter=60, random_state=0),
        rows,
        np.arange(2 * size) >= size,
        scoring="roc_auc",
        cv=StratifiedKFold(3, shuffle=True, random_state=0),
    ).mean()


def draws(options):
    heading(
        "Telling draws from fresh rows: AUC, where 0.5 is best",
        *("Table", "Rows × columns", "Columns shuffled apart", "Ours"),
        *("Draws that copy a row", "Fit, s"),
    )
    for name, train, test in data.mixed(options.folder, options.quick):
        density, seconds = timed(KorobovDensity(discrete="auto", n_jobs=2).fit, train)
        rng, ours = np.random.default_rng(0), density.sample(len(test), random_state=0)
        shuffled = pd.DataFrame({c: rng.permutation(train[c]) for c in train})
        aucs = (detection_auc(train, test, table) for table in (shuffled, ours))
        copies = len(ours.merge(train.drop_duplicates())) / len(ours)
        shape = "{:,} × {}".format(*train.shape)
        row(name, shape, *(f"{a:.2f}" for a in aucs), f"{copies:.1%}", f"{seconds:.0f}")


def nearness(options):
    heading(
        "After a fit to half of the rows: the draws that are nearer to a training row "
        "than to a held-out one, where 50% is best",
        *("Table", "Nothing declared", 'discrete="auto"'),
    )
    for name, *parts in data.mixed(options.folder, options.quick):
        table = pd.concat(parts)[:4000]
        table = table.loc[:, table.notna().mean() > 0.95].dropna()
        half, shares = len(table) // 2, []
        for discrete in None, "auto":
            density = KorobovDensity(discrete=discrete, n_jobs=2).fit(table[:half])
            drawn = density.sample(5000, random_state=0, as_frame=True)
            coded = pd.get_dummies(pd.concat([table, drawn])).to_numpy(float)
            coded /= np.ptp(coded[: len(table)], axis=0).clip(1e-300)
            to_training, to_held_out = (
                NearestNeighbors(n_neighbors=1, p=1)
                .fit(rows)
                .kneighbors(coded[len(table) :])[0]
                for rows in (coded[:half], coded[half : 2 * half])
            )
            shares.append(np.mean(1 + np.sign(to_held_out - to_training)) / 2)
        row(name, *(f"{share:.1%}" for share in shares))


def _places(values):
    """The most decimal places that any of the values has, up to 9."""
    return next(
        (n for n in range(9) if np.allclose(values, values.round(n), 1e-7, 0)), 9
    )


def _departures(seen, drawn):
    """How far one column's draws are from its values, by the measures of `describe`."""
    span, spread = np.ptp(seen) or 1, seen.std() or 1
    quartiles = [np.quantile(x, [0.25, 0.5, 0.75]) for x in (seen, drawn)]
    wrong_sign = seen.min() >= 0 > drawn.min() or seen.max() <= 0 < drawn.max()
    return (
        abs(drawn.mean() - seen.mean()) / spread,
        abs(drawn.std() - seen.std()) / spread,
        np.abs(np.subtract(*quartiles)).max() / span,
        max(seen.min() - drawn.min(), drawn.max() - seen.max()) / span,
        wrong_sign or _places(drawn) > _places(seen),
    )


def describe(options):
    heading(
        f"`describe()` of {DRAWS:,} draws beside the table's, with nothing declared: "
        "the worst column",
        *(
            "Table",
            "Rows × columns",
            "Mean, off by std",
            "Std, off by",
            "Quartile, off by range",
        ),
        *("Beyond the range, by range", "Columns with a new sign or more decimals"),
    )
    found = []
    for name, table in data.everyday(options.quick):
        density = KorobovDensity(n_jobs=2).fit(table)
        drawn = density.sample(DRAWS, random_state=0, as_frame=True)
        columns = [
            _departures(
                table[name].dropna().to_numpy(float), drawn[name].to_numpy(float)
            )
            for name in table.select_dtypes("number")
        ]
        found.append([*np.max(columns, axis=0)[:-1], np.sum(columns, axis=0)[-1]])
        cells = *(f"{value:.2f}" for value in found[-1][:-1]), int(found[-1][-1])
        row(name, "{:,} × {}".format(*table.shape), *cells)
    for title, summary in ("Median", np.median), ("Worst", np.max):
        row(title, "", *(f"{value:.2f}" for value in summary(found, axis=0)))


def two_samples(options):
    """The test of the papers on synthetic tables. It needs the package xgboost-cpu."""
    heading(
        "2(1 − AUC) of XGBoost between a table and as many draws, where 1 is best",
        *("Table", "Rows × columns", 'discrete="auto"', "Nothing declared"),
    )
    for name, table in data.syntheses(options.folder):
        from xgboost import XGBClassifier

        cells = ["", ""]
        for i, discrete in enumerate(["auto", None][: 1 + (len(table) < 20_000)]):
            density = KorobovDensity(discrete=discrete, n_jobs=2).fit(table)
            both = pd.concat([table, density.sample(len(table), random_state=0)])
            aucs = cross_val_score(
                XGBClassifier(random_state=0),
                pd.get_dummies(both).to_numpy(float),
                np.arange(len(both)) >= len(table),
                scoring="roc_auc",
                cv=StratifiedKFold(3, shuffle=True, random_state=0),
            )
            cells[i] = f"{2 - 2 * max(aucs.mean(), 0.5):.3f}"
        row(name, "{:,} × {}".format(*table.shape), *cells)


def cycles(options):
    heading(
        "Departure times: 8,000 to fit and 4,000 to test",
        *("Read as", "Gain over uniform, nats", "Draws from 01:00 to 05:00"),
    )
    times = data.departures(options.folder)
    train, test = times[:8000], times[8000:12_000]
    seconds = (times - pd.Timestamp(0)) / pd.Timedelta("1s")
    for title, table in ("Datetimes", times), ("Seconds", seconds):
        density = KorobovDensity().fit(table[: len(train)])
        scores = density.score_samples(table[len(train) :][: len(test)])
        drawn = density.sample(DRAWS, random_state=0, as_frame=True).when
        hours = (
            pd.to_datetime(drawn, unit="s") if title == "Seconds" else drawn
        ).dt.hour
        gain = scores.mean() + np.log(np.ptp(seconds.when))
        row(title, f"{gain:.3f}", f"{hours.between(1, 4).mean():.1%}")
    row("The rows themselves", "", f"{train.when.dt.hour.between(1, 4).mean():.1%}")


if __name__ == "__main__":
    data.run(__doc__, [describe, draws, nearness, two_samples, cycles])
