"""How far past the rows a transform's tails carry the mixture's furthest draw."""

import numpy as np
import pytest

from sklearn_kordens._learn.tails import _extended_spline
from sklearn_kordens._model.marginals.spline import Spline, Splines


@pytest.mark.parametrize(
    ("last_slope", "straight_ranges"), [(5.0, 1.0), (2.5, 0.5), (0.5, 0.1), (8.0, 1.0)]
)
def test_the_long_side_of_a_skewed_column_goes_on_less_far(last_slope, straight_ranges):
    """The rows fill (0, 1), over which the transform has the mean slope 5."""
    spline = Spline(
        centre=0.0,
        width=1.0,
        asinh=False,
        knots=np.array([0.0, 1.0]),
        values=np.array([-2.5, 2.5]),
        slopes=np.array([10 - last_slope, last_slope]),
    )
    unbounded = np.array([-np.inf, np.inf])
    extended = _extended_spline(spline, unbounded, reach=(-8, 8), n_straight=1)
    furthest = Splines([extended]).inverse(np.array([[8.0]])).item()
    # The logarithm then takes up to about one range more.
    assert straight_ranges < furthest - 1 < straight_ranges + 1.1
