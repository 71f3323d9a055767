"""What the components share: the effects of labels, and the curves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_kordens._learn.mixture.latent_rows import LatentRows
from sklearn_kordens._learn.structure.curve_fit import _ridge
from sklearn_kordens._learn.structure.label_fit import fit_labels


def test_a_label_gets_the_parent_that_matters_and_its_odds(rng):
    codes, chances = rng.integers(3, size=(6, 6000)), np.array([0.1, 0.5, 0.8])
    codes[5] = rng.random(6000) < chances[codes[2]]
    rows = LatentRows(1.0 * codes, np.zeros(codes.shape, bool), np.ones(6000))
    *others, last = fit_labels(rows, np.array([3] * 5 + [2]), np.arange(6000) % 6, None)
    assert not any(column.tables for column in others)
    assert [table.parent for table in last.tables] == [2]
    odds = last.baseline(np.tile(np.arange(3), (5, 1)))
    # A share of 2,000 rows has a standard error of at most 0.011.
    assert_allclose(odds[:, 1] / odds.sum(axis=1), chances, atol=0.04)


def test_a_curves_error_is_that_of_held_out_rows(rng):
    X = np.column_stack([np.ones(120), rng.normal(size=(120, 19))])
    y, folds = (
        X @ rng.choice([-3.0, 3.0], 20) + rng.normal(size=120),
        np.arange(120) % 6,
    )
    parts = [np.column_stack([X, y])[folds == fold] for fold in range(6)]
    coef, error = _ridge(np.array([part.T @ part for part in parts]), [np.ones(20)])
    expected = 0
    for fold in range(6):
        fit = np.linalg.lstsq(X[folds != fold], y[folds != fold], rcond=None)[0]
        expected += np.sum((y - X @ fit)[folds == fold] ** 2)
    # The ridge is about σ²/τ² = 1/9, beside sums of squares of 100.
    assert error == pytest.approx(expected, rel=0.02)
    assert_allclose(coef, np.linalg.lstsq(X, y, rcond=None)[0], atol=0.02)
