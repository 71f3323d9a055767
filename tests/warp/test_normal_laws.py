"""Both twins of the mixture's hot steps, against SciPy's normal law."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from sklearn_kordens._warp import normal_laws
from sklearn_kordens._warp.axes import Axis
from sklearn_kordens._warp.law import laws

# Each axis, with the images of y under its wrapping or its reflections.
TURNS = np.arange(-9, 10)
AXES = [
    (Axis.between(-30, 30, False), lambda y: [y]),
    (Axis.between(-1, 2, True), lambda y: y + 3 * TURNS[:, None]),
    (Axis.between(-1, 30, False), lambda y: [y, -2 - y]),
    (Axis.between(-30, 2, False), lambda y: [y, 4 - y]),
    (
        Axis.between(-1, 2, False),
        lambda y: [s + 6 * k for s in (y, -2 - y) for k in TURNS],
    ),
]
MEANS, SCALES, SHARES = np.array([[-0.8, 1.9, 0.3], [0.1, 0.4, 1.3], [0.2, 0.3, 0.5]])
Y = np.linspace(-1, 2, 1024)
twins = pytest.mark.parametrize(
    "module", [normal_laws, laws()], ids=["numpy", "default"]
)


def joint(images):
    pairs = zip(MEANS, SCALES, strict=True)
    return SHARES[:, None] * [
        stats.norm.pdf(images(Y), *pair).sum(axis=0) for pair in pairs
    ]


@twins
@pytest.mark.parametrize(("axis", "images"), AXES)
def test_conditional(module, axis, images):
    shares = np.repeat(SHARES[:, None], len(Y), axis=1)
    arguments = np.ones((1, len(Y))), MEANS[:, None].copy(), SCALES, np.array(axis)
    density, cdf = module.conditional(Y, *arguments, shares, True)
    expected = joint(images)
    assert_allclose(density, expected.sum(axis=0), rtol=1e-10)
    assert_allclose(shares, expected / density, atol=1e-10)
    assert_allclose(
        cdf - cdf[0], integrate.cumulative_simpson(density, x=Y, initial=0), atol=1e-7
    )
    start = cdf[0] if axis.circular else 0
    assert axis.low != -1 or abs(cdf[0] - start) < 1e-12
    assert axis.high != 2 or abs(cdf[-1] - start - 1) < 1e-12


@twins
@pytest.mark.parametrize(("axis", "images"), AXES)
def test_expect(module, axis, images):
    ones = np.ones((1, len(Y)))
    model = np.log(SHARES), MEANS[None, :, None].copy(), SCALES[None], np.array([axis])
    log_density, members, shifts, squares = module.expect(
        Y[None], ones[0], ones, np.array([1]), *model
    )
    residuals = np.array(images(Y))[:, None] - MEANS[:, None]
    odds = SHARES[:, None] * stats.norm.pdf(residuals, scale=SCALES[:, None])
    odds /= odds.sum(axis=(0, 1))
    # Images beyond 4.3 scales are left out, and they hold less than 1e-4.
    assert_allclose(log_density, np.log(joint(images).sum(axis=0)), atol=1e-4)
    assert_allclose(members, odds.sum(axis=0), atol=1e-4)
    assert_allclose(shifts[0], (odds * residuals).sum(axis=0), atol=1e-3)
    assert_allclose(squares[0], (odds * residuals**2).sum(axis=(0, 2)), rtol=1e-3)
