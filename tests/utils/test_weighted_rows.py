"""What weights and groups make of the rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_kordens import KorobovDensity
from sklearn_kordens._io.sources.source import ArraySource
from sklearn_kordens._utils.weights import design_effects


def test_sums_over_a_priority_sample_are_unbiased(rng):
    X = rng.normal(size=(100_000, 1))
    weights = np.exp(X[:, 0])
    sample = ArraySource(X, weights).sample(4000).rows
    rows, kept = sample.X, sample.weights
    # The relative standard error of such a sum is below 1/√4000.
    assert kept.sum() == pytest.approx(weights.sum(), rel=0.05)
    assert np.average(rows[:, 0], weights=kept) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("copies", [1, 8])
def test_the_design_effect_of_equal_rows_is_their_number(copies, rng):
    x, groups = np.repeat(rng.normal(size=8000 // copies), copies), np.arange(8000) // 8
    assert_allclose(design_effects(x, np.ones(8000), groups, 6), copies, rtol=0.15)


def test_groups_keep_a_lone_column_from_following_its_noise(rng):
    scores, groups = [], np.arange(2500) // 100
    for _ in range(5):
        X = rng.normal(size=(25, 1))[groups] + rng.normal(0, 0.02, (2500, 1))
        density = KorobovDensity().fit(X, groups=groups)
        scores.append(density.score_samples(rng.normal(size=(5000, 1))).mean())
    # A normal fit to 25 rows loses 0.05 to the entropy of 1.42, and now and then 0.3.
    assert np.mean(scores) > -1.6
