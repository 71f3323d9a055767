"""Means over the cube, and the errors that they report."""

import numpy as np

from sklearn_kordens._utils.quadrature import log_means


def test_the_reported_error_is_the_relative_standard_error(rng):
    """Indicators of slanted half-spaces through the centre, which all have mass 1/2."""
    normals = rng.normal(size=(300, 12))

    def log_integrand(which, points):
        return np.where(normals[which] @ (points - 0.5).T > 0, 700.0, -np.inf)

    logs, errors = log_means(
        log_integrand, 300, 12, min_points=2**9, max_points=2**9, rtol=0
    )
    actual = 2 * np.exp(logs - 700) - 1
    # The root mean square of 300 errors is known to about 4%.
    assert 0.8 < np.sqrt(np.mean(errors**2) / np.mean(actual**2)) < 1.25
