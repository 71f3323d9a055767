"""The arrays that the compiled sums of a Korobov kernel take."""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Floats, aligned
from .signatures import Floats1, Floats2, Ints1

#: The low mantissa bits of t, which give its position within one cubic of ω's table.
#: The top 7 of a double's 52 pick the cubic, which then errs by 2e-11.
FRACTION_BITS = 45


class CubicTable(NamedTuple):
    """ω as a table of cubics, in the form that `simd.memory.cubic_at` takes."""

    cubics: Floats2  # (n_cubics, 4)
    first: int  # the number of the first cubic
    min_t: float  # where that one starts

    @classmethod
    def of(cls, cubics: Floats, first: int) -> "CubicTable":
        """Rescale cubics in the fraction of their piece to ones in a mantissa."""
        scaled = aligned(*cubics.shape)
        scaled[:] = cubics * 2.0 ** ((52 - FRACTION_BITS) * np.arange(4))
        min_t = float(np.int64(first << FRACTION_BITS).view(np.float64))
        return cls(scaled, first, min_t)


class ProductKernel(NamedTuple):
    """A Korobov kernel with product weights, and its points, as the sums take them."""

    order: Ints1  # the periodic columns, and then the mirrored ones
    n_periodic: int
    scales: Floats1  # the factor on each column of the rows: 1/2 if it is mirrored
    points: Floats2  # (n_points, n_columns), in that order of columns
    #: Row j has the coefficients of 1 + γ_j ω: in powers of t(1 − t) if ω is a
    #: polynomial, and else in powers of ω. They are halved for a mirrored column.
    factors: Floats2
    table: CubicTable  # of ω; a placeholder if that is a polynomial
