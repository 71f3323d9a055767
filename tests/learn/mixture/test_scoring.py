"""The held-out score of a target, against quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from sklearn_kordens import DensityRegressor
from sklearn_kordens._learn.mixture.latent_rows import LatentRows
from sklearn_kordens._learn.mixture.scoring import held_out_scorer
from sklearn_kordens._model.mixture.sampling import sample

pandas = pytest.importorskip("pandas")


@pytest.mark.parametrize("n_days", [6, 42], ids=["a daily cycle", "and a weekly one"])
def test_a_predictor_may_follow_the_calendar_of_another(n_days, rng):
    hours = rng.uniform(0, 24 * n_days, 600)
    times = np.datetime64("2024-01-01T00:00:00") + (3600 * hours).astype(int)
    warmth = 3 * np.sin(2 * np.pi * hours / 24) + rng.normal(size=len(hours))
    table = pandas.DataFrame({"when": times, "warmth": warmth})
    regressor = DensityRegressor().fit(table, warmth + rng.normal(size=len(hours)))
    mixture = regressor.density_._model.warp.main_factor.mixture
    network = mixture.network
    parents = [parent for term in network.curves[1] for parent in term.parents]
    assert max(parents) >= 3  # the warmth follows a reading of the calendar

    latent = sample(mixture, rng.random((4, 20)))
    rows = LatentRows(latent, np.isnan(latent), np.ones(20), target=2)
    _, found = held_out_scorer(rows, network)(mixture)
    targets, step = np.linspace(-60, 60, 12_001, retstep=True)
    for row, log_density in zip(latent.T, found, strict=True):
        line = np.array(np.broadcast_arrays(row[0], row[1], targets))
        expected = logsumexp(mixture.log_density(line), b=step)
        assert_allclose(log_density, expected, atol=1e-4)
