"""Rounding and point masses, found in columns that were made with known ones."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from sklearn_kordens._io.domain import Domain
from sklearn_kordens._io.sources.source import ArraySource
from sklearn_kordens._learn.rows.jitter import prepare_block
from sklearn_kordens._learn.rows.preparation import plan_preparation
from sklearn_kordens._learn.rows.tally import point_masses
from sklearn_kordens._learn.rows.ties import (
    Tally,
    with_atoms,
    with_resolution,
)
from sklearn_kordens._model.marginals.grid import find_grid
from sklearn_kordens._model.marginals.recording import Recording


def resolution(x, n_rows):
    return with_resolution(Recording(), tally(x), n_rows, np.inf).resolution


def tally(x):
    return Tally.of(x, np.ones(len(x)))


@pytest.mark.parametrize("n_rows", [200, 20_000])
@pytest.mark.parametrize("step", [0.02, 1 / 12, 0.5, 1])
@pytest.mark.parametrize("origin", [0, 1000.123])
def test_the_step_of_a_rounded_column(step, origin, n_rows, rng):
    x = origin + np.rint(rng.normal(size=n_rows) / step) * step
    assert resolution(x, n_rows) == pytest.approx(step)
    assert find_grid(np.unique(x)).spacing == pytest.approx(step)
    assert not len(point_masses(tally(x)))


def test_a_step_survives_a_second_rounding(rng):
    minutes = (np.rint(rng.normal(200, 30, 500)) / 60).round(3)
    assert resolution(minutes, 500) == pytest.approx(1 / 60, abs=1e-3)


def test_copied_rows_and_point_masses_are_no_rounding(rng):
    x = rng.normal(size=1000)
    assert resolution(x, 1000) == resolution(x, 5000) == 0
    assert resolution(np.clip(x, -0.5, 1), 1000) == find_grid(np.sort(x)).step == 0


@pytest.mark.parametrize("decimals", [2, 12])
def test_zeros_and_caps_are_point_masses(decimals, rng):
    x = np.clip(rng.normal(size=3000), 0, 2).round(decimals)
    assert_array_equal(point_masses(tally(x)), [0, 2])


def test_the_mode_of_a_few_values_is_no_point_mass():
    assert not len(point_masses(Tally(np.arange(5.0), np.array([1.0, 17, 24, 15, 3]))))


def test_the_box_of_a_point_mass_stays_narrow_and_clear_of_other_values(rng):
    x = rng.uniform(0.001, 1, 1000)
    for mass, width in (0, x.min()), (-999, 0.005):
        found = with_atoms(Recording(), tally(np.append(x, [mass] * 100)), None, False)
        assert found.bin_width == pytest.approx(width, rel=0.1)


def test_a_pass_spreads_equal_rounded_rows_over_their_cell(rng):
    X, far = rng.normal(0, 30, (20_000, 1)).round(), np.array([np.inf])
    table, domain = ArraySource(X, None), Domain(-far, far, np.array([False]))
    no_labels = np.zeros(1, int)
    plan = plan_preparation(table.sample(4000), domain, no_labels, None, (None,))
    rows = prepare_block(plan, table.read(slice(None)), [0])
    assert stats.kstest((rows.X - X)[:, 0] + 0.5, "uniform").pvalue > 1e-3
    assert stats.chisquare(np.bincount(rows.folds(16))).pvalue > 1e-3
