"""What the E-step takes and gives: a mixture's components, and their sums."""

from typing import NamedTuple

from ..._runtime.arrays import Floats
from ..signatures import Bools1, Floats1, Floats2, Floats3, Floats4, Ints1


class Sums(NamedTuple):
    """The sums of an E-step, over rows with the weights w and the responsibilities r.

    φ are the features, and v is a column's hidden normal variable.
    """

    grams: Floats  # Σ w r φ φᵀ: (n_components, n_features, n_features)
    crosses: Floats  # Σ w r E[v] φ: (n_columns, n_components, n_features)
    squares: Floats  # Σ w r E[v²]: (n_columns, n_components)
    tallies: Floats  # Σ w r, of the rows with each entry of the labels' table


class Components(NamedTuple):
    """Component k gives numeric column j the normal distribution with the mean
    ``slopes[j, k] @ features[:counts[j]]`` and the scale ``scales[j, k]``, wrapped,
    reflected or censored as ``Axis(*axes[j])`` says.

    The first four arrays are the `Network`'s. The last four are padded with components
    of no weight to whole groups of `WIDTH`, the number of lanes in a SIMD vector.
    """

    counts: Ints1
    axes: Floats2
    is_gaussian: Bools1
    in_grams: Bools1
    slopes: Floats3
    scales: Floats2
    packed: Floats2  # for each component, each column's −1/2σ² and then its slopes
    negligible: float  # nats below a row's best, at which a component or preimage is 0
    cutoff: float  # see `em.cutoff`
    log_peaks: Floats1  # log π Π 1/(σ√2π), a component's height on unbounded axes
    log_preimages: Floats1  # the most that further preimages can add to that
    lane_rates: Floats3  # −1/2σ²: (n_groups, n_columns, WIDTH)
    lane_slopes: Floats4  # (n_groups, n_columns, n_features, WIDTH)
