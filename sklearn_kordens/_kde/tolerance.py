"""The error that a kernel sum may have."""

import math
from dataclasses import dataclass

#: The relative error at the default tolerances. Two scores of one row, from different
#: batches, are then within 1e-7 of each other too.
FINEST_RTOL = 5e-8


@dataclass(frozen=True)
class Tolerance:
    """The bound |computed − S| ≤ atol + rtol · S, for a sum S = Σ wᵢ kᵢ ≤ 1."""

    atol: float = 0.0
    rtol: float = FINEST_RTOL

    @classmethod
    def of_density(cls, atol: float, rtol: float, log_divisor: float) -> "Tolerance":
        """Return the tolerance of S, given atol and rtol of the density S / divisor."""
        scaled = math.exp(min(math.log(atol) + log_divisor, 0)) if atol else 0.0
        # With a larger rtol, a sum of zero would do.
        return cls(scaled, min(max(rtol, FINEST_RTOL), 0.5))
