import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.tables import KINDS, fitted, table

KIND_SETS = [("angle", "angle"), ("wait", "share", "debt"), tuple(KINDS)]
each_warp = pytest.mark.parametrize("kinds", KIND_SETS, ids=str)


@each_warp
def test_inverse(kinds, rng):
    warp, cube = fitted(*kinds)._model.warp, rng.random((500, len(kinds)))
    X, log_density = warp.from_cube(cube)
    back, log_density_again = warp.to_cube(X)
    assert_allclose(back, cube, atol=1e-10)
    assert_allclose(log_density, log_density_again, atol=1e-9)


@each_warp
def test_jacobian_matches_differences(kinds):
    warp, X = fitted(*kinds)._model.warp, table(kinds, 40, seed=1)[0]
    steps = 1e-6 * np.diag(X.std(axis=0))
    columns = [
        (warp.to_cube(X + h)[0] - warp.to_cube(X - h)[0]) / (2 * h.sum()) for h in steps
    ]
    determinants = np.linalg.det(np.stack(columns, axis=-1))
    assert_allclose(determinants, np.exp(warp.to_cube(X)[1]), rtol=1e-5)


@each_warp
def test_fresh_rows_come_out_nearly_uniform(kinds):
    cube, _ = fitted(*kinds)._model.warp.to_cube(table(kinds, 1500, seed=1)[0])
    # Two samples of 1,500 rows differ by more than 0.07 once in a thousand times.
    assert max(stats.kstest(column, "uniform").statistic for column in cube.T) < 0.07


@each_warp
def test_pdf_is_continuous_across_both_seams(kinds):
    density = fitted("angle", *kinds, lam=1e-3)
    X, model = table(("angle", *kinds), 50, seed=1)[0], density._model
    for j in np.flatnonzero(model.domain.periodic):
        for seam in 0, model.warp.domain.low[j]:
            sides = [
                np.where(np.arange(X.shape[1]) == j, seam + h, X) for h in (-1e-8, 1e-8)
            ]
            assert_allclose(*map(density.score_samples, sides), atol=1e-5)
