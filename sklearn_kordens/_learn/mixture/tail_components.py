"""Tails that keep the dependence: wider copies of the one-component fit.

Far from the rows the widest components outweigh all others, so they make every
prediction there. These copies keep the slopes and curves, and multiply the residual
scales. Like Student's t, which is also a scale mixture of normals, they let a relation
go on past the data, with wider intervals.
"""

from dataclasses import replace

import numpy as np

from ..._loops.axis import UNIFORM_SCALE
from ..._model.mixture.mixture import Mixture

#: The factors on the residual scales. The last one is for rows that break even an exact
#: relation.
_FACTORS = (1.5, 3.0, 12.0, np.inf)
N_TAIL_COMPONENTS = len(_FACTORS)
#: Each copy has this fraction of the weight of the one before. With more, the widest
#: would decide the class of a row just past the data, and they are the least sure.
_DECAY = 1 / 8
#: No copy's residual scale passes this multiple of its column's marginal scale, which
#: is 1. That keeps draws near the rows.
_MAX_SCALE = 2.0


def tail_components(single: Mixture, count: int = N_TAIL_COMPONENTS) -> Mixture:
    """The widest `count` copies of a mixture of one component."""
    weights = _DECAY ** np.arange(count)
    limits = np.minimum(_MAX_SCALE, UNIFORM_SCALE * single.network.periods[:, None])
    scales = np.minimum(single.scales * _FACTORS[-count:], limits)
    return replace(
        single.take(np.zeros(count, np.int64)),
        weights=weights / weights.sum(),
        scales=np.maximum(scales, single.scales),
    )
