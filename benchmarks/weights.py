"""Whole-number weights that tell nothing, beside the same weights plus a half.

python benchmarks/weights.py [--quick]

Weights that are not whole never count as copies, so they show what is right.
"""

import data
import numpy as np
from report import heading, row
from timing import timed

from sklearn_kordens import KorobovDensity

WEIGHTS = {
    "500 to 5,000": lambda rng, n: rng.integers(500, 5000, n),
    "1 to 10": lambda rng, n: rng.integers(1, 11, n),
    "10": lambda rng, n: np.full(n, 10),
}
# The columns of `_survey` that each table takes, and whether they are labels.
TABLES = {
    "age, count, income": ([0, 1, 2], False),
    "age, count": ([0, 1], False),
    "income": ([2], False),
    "five answers": ([3, 4, 5, 6, 7], False),
    "five labels": ([3, 4, 5, 6, 7], True),
    "age, with no empty cell": ([0], False),
}


def _survey(rng, n_rows):
    """A rounded age, a count, a rounded income, and five answers from 0 to 3."""
    age = np.clip(rng.normal(45, 14, n_rows), 18, 90).round()
    income = rng.lognormal(3 + age / 80, 0.5).round()
    opinions = rng.normal(size=(n_rows, 1)) + rng.normal(size=(n_rows, 5))
    answers = np.digitize(opinions, [-1, 0, 1])
    return np.column_stack([age, rng.poisson(1 + age / 40), income, answers])


def _scores_and_seconds(columns, are_labels, draw_weights, seed):
    """A row for the whole weights, and one for the others."""
    rng = np.random.default_rng(seed)
    X, test = np.split(_survey(rng, 4500)[:, columns], [500])
    whole = draw_weights(rng, len(X))
    density = KorobovDensity(categorical=[are_labels] * len(columns))
    found = []
    for weights in whole, whole + 0.5:
        _, seconds = timed(density.fit, X, None, weights)
        found.append([density.score(test) / len(test), seconds])
    return found


def survey(options):
    heading(
        "500 rows: the gain in nats a row, and the ratio of times", "Table", *WEIGHTS
    )
    seeds = range(1 if options.quick else 4)
    for name, table in list(TABLES.items())[: 1 if options.quick else None]:
        cells = []
        for draw in WEIGHTS.values():
            runs = [_scores_and_seconds(*table, draw, seed) for seed in seeds]
            (score, seconds), (right_score, right_seconds) = np.mean(runs, axis=0)
            cells.append(f"{score - right_score:+.3f}, {seconds / right_seconds:.1f}")
        row(name, *cells)


if __name__ == "__main__":
    data.run(__doc__, [survey])
