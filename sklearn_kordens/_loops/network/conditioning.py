"""The arrays of conditioning, which `Posterior` hands to either twin."""

from typing import NamedTuple

from ..._runtime.arrays import Bools
from ..signatures import Floats1, Floats2, Floats3, Ints1, Ints2

#: The step of the divided differences, which matches a normal variable's fourth moment.
STEP = 3**0.5
#: Half of the defensive draws pick their component by its prior weight times this power
#: of its approximate likelihood. A low power spares components that it underrates.
TEMPERING_POWER = 0.25
#: The least variance that is left to an entry of ε, whatever rounding does.
MIN_VARIANCE = 1e-14
#: A value that folding moves by more than this has been reflected, not just rounded.
REFLECTED = 1e-9


class Points(NamedTuple):
    """The random numbers behind some draws. The first axis has one entry that all rows
    share, or one for each row."""

    picks: Floats2  # (·, n_points): rising uniforms, which pick a case and a component
    noise: Floats3  # (·, n_dims, n_points): standard normal


class Known(NamedTuple):
    """Rows without intervals. A free value is NaN, and its features mean nothing."""

    lower: Floats2  # (n_rows, n_regressors): the ends of each value's cell
    upper: Floats2
    features: Floats2  # (n_rows, n_places): with no curves yet


class Cases(NamedTuple):
    """Rows of evidence, each repeated for the combinations of its summed labels."""

    owners: Ints1  # the row of each case
    labels: Floats2  # (n_cases, n_labels): the row's, with the summed ones filled in
    # The rest have an entry for each row.
    dims: Ints2  # (n_rows, n_columns): the dimension of `Points.noise`; −1 if given
    defensive: Floats1  # the fraction of draws from the prior; 0 if the row is exact
    components: Ints1  # the one that the row is known to come from, or −1


class Tasks(NamedTuple):
    """Cases to condition on. Each takes the points whose pick lies in its interval."""

    cases: Ints1
    rows: Ints1  # where its points are, and where its draws go
    low: Floats1
    high: Floats1

    def take(self, which: Bools | slice) -> "Tasks":
        """The tasks that a mask or a slice selects."""
        return Tasks._make(field[which] for field in self)


class Draws(NamedTuple):
    """Weighted draws of what is not given. For any function g, the mean of weight times
    g is the integral of g times the density."""

    log_weights: Floats2  # (n_rows, n_points)
    latent: Floats3  # (n_rows, n_dims, n_points), with no dimensions if not wanted
