"""The positive part, and the errors that quadrature reports."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from sklearn_kordens._korobov.positivity import PositivePart, choose_positive_part
from sklearn_kordens._utils.quadrature import log_means

NODES = (np.arange(4096) + 0.5) / 4096
EQUAL = np.full(4096, 1 / 4096)


def wave(u, height):
    return 1 + height * np.cos(2 * np.pi * u)


def test_the_positive_part_by_hand():
    part = PositivePart(shift=1, knee=0.5)
    assert_allclose(part(np.array([3, 1.5, 1, -2])), [2, 0.5, 0.25, 0.0625])
    assert_allclose(np.diff(part(1.5 + np.array([-1e-6, 0, 1e-6]))), 1e-6, rtol=1e-4)


@pytest.mark.parametrize("part", [PositivePart(), PositivePart(0.3, 0.01)])
def test_its_mass(part):
    expected = integrate.quad(lambda u: part(np.array(wave(u, 2))), 0, 1, limit=200)[0]
    assert part.mass(wave(NODES, 2), EQUAL, 1) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("truth", [PositivePart(0, 0.5), PositivePart(0.3, 0.003)])
def test_held_out_rows_choose_the_part_that_they_were_drawn_from(truth, rng):
    raw = wave(NODES, 2)
    rows = rng.choice(raw, 50_000, p=truth(raw) / truth(raw).sum())
    found = choose_positive_part(rows, np.ones(50_000), raw, EQUAL, 1, PositivePart())
    assert found == truth


def test_a_few_rows_change_nothing(rng):
    raw, present = wave(NODES, 2), PositivePart()
    rows = rng.choice(raw, 20, p=present(raw) / present(raw).sum())
    assert choose_positive_part(rows, np.ones(20), raw, EQUAL, 1, present) == present


@pytest.mark.parametrize("n_columns", [2, 8])
def test_the_reported_standard_error_is_true(n_columns, rng):
    """Errors over their estimates follow Student's t with 7 degrees of freedom."""
    ratios = []
    for centre in rng.random((200, n_columns)):
        # Scrambling the digits makes each integral meet shifts of its own.
        scramble = rng.integers(2**30, size=n_columns)

        def bump(_, points, centre=centre, scramble=scramble):
            points = (((points * 2**30).astype(int) ^ scramble) + 0.5) / 2**30
            return stats.norm.logpdf(points, centre, 0.4).sum(axis=1)

        (log,), (error,) = log_means(
            bump, 1, n_columns, min_points=512, max_points=512, rtol=0
        )
        sides = stats.norm.cdf(1, centre, 0.4) - stats.norm.cdf(0, centre, 0.4)
        ratios.append(np.expm1(log - np.log(sides).sum()) / error)
    assert 0.5 < np.sqrt(np.mean(np.square(ratios))) < 2
