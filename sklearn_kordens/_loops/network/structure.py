"""A network as flat arrays, for the compiled loops that follow its columns."""

from typing import NamedTuple

from ..signatures import Bools1, Floats1, Floats2, Floats3, Ints1, Ints2, Ints3

# The places along the last axis of `Structure.terms` and of `Structure.tables`.
PARENT, SIZE, ODDS_START = range(3)
# Those of `Structure.beyond`. The first two serve `ends` and the lines of `cells` too.
LOW, HIGH, SLOPE, RATE = range(4)
#: The last line of `Structure.cells`.
MEDIAN = 2


class Structure(NamedTuple):
    """What all components share. Regressors are numbered as in `Network`.

    Ragged lists are joined into one array, in which item i runs from ``starts[i]`` to
    ``starts[i + 1]``, as in a CSR matrix.
    """

    # The numeric columns.
    counts: Ints1
    axes: Floats2
    ends: Floats2  # (n_numeric, 2): of the axis
    slope_starts: Ints1  # among the entries of `Mixture.in_lanes`; then odds
    cell_starts: Ints1
    cells: Floats2  # (3, n_cells): the lower end, the upper end and the median
    # The regressors.
    places: Ints1  # of its first feature in φ, or after φ; −1 for a label
    radii: Floats1  # of a circle, and 0 for other kinds
    is_parent: Bools1
    # The terms of the numeric columns' curves.
    term_starts: Ints1
    terms: Ints3  # (n_terms, 2, 2): each parent, or −1, and the size of its basis
    coef_starts: Ints1
    coefs: Floats1
    levels: Floats1  # see `Extrapolation`
    beyond: Floats3  # (n_terms, 2, 4): each parent's low, high, slope and −1/2 length²
    # The labels, and their tables of odds.
    level_starts: Ints1
    frequencies: Floats1
    table_starts: Ints1
    tables: Ints2  # (n_tables, 3): the parent, its levels, and the start in `odds`
    odds: Floats1  # each table with the parent's levels last
