"""How a row's draws pick their components: `approximation._chances`. Needs Numba.

With K components a draw has 2K *options*: each component with its normal approximation,
and then each with its prior. A uniform *pick* chooses one by their chances.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import WIDTH, Floats, Ints
from ..jit import inlined, subroutine
from ..simd.functions import exp
from ..simd.memory import aligned, item, load, store
from .conditioning import TEMPERING_POWER
from .sampling_compiled import Lanes

# The lines of `Picker.chances`. They first hold log weights: with the evidence, with it
# tempered, and without it. `set_chances` leaves the options' chances in the first two.
APPROXIMATE, DEFENSIVE, PRIOR = range(3)


class Picker(NamedTuple):
    """The options' chances in the present row, and the lanes' picks."""

    chances: Floats  # (3, n_padded_components)
    components: Ints  # that each lane has picked, among those that were filtered
    from_prior: Floats  # −1 in the lanes that take the prior, and 0 in the others


@subroutine
def new_picker(n_padded_components: int) -> Picker:
    """An empty `Picker`."""
    return Picker(
        chances=aligned(3, n_padded_components),
        components=np.empty(WIDTH, np.int64),
        from_prior=np.empty(WIDTH),
    )


@inlined
def point_at(lanes: Lanes, lane: int, k: int, chosen: int) -> None:
    """Give a lane component k, or else the `chosen` one, whose group is then the only
    one among the results."""
    component = k if chosen < 0 else chosen
    group = component // WIDTH
    place = component % WIDTH
    lanes.parameter_places[lane] = group * lanes.parameters.shape[1] * WIDTH + place
    lanes.result_places[lane] = k // WIDTH * lanes.results.shape[1] + place


@inlined
def set_chances(chances: Floats, count: int, defensive: float) -> float:
    """Turn the log weights of `count` components into the options' chances. Returns the
    log of the sum of their weights with the evidence."""
    width = chances.shape[1]
    for k in range(0, count, WIDTH):
        tempered = load(chances, APPROXIMATE * width + k) * TEMPERING_POWER
        tempered += load(chances, PRIOR * width + k) * (1 - TEMPERING_POWER)
        store(chances, DEFENSIVE * width + k, tempered)
    _softmax(chances, PRIOR * width, count, defensive / 2)
    _softmax(chances, DEFENSIVE * width, count, defensive / 2)
    for k in range(0, count, WIDTH):
        at = DEFENSIVE * width + k
        store(chances, at, load(chances, at) + load(chances, PRIOR * width + k))
    return _softmax(chances, APPROXIMATE * width, count, 1 - defensive)


@inlined
def _softmax(logs: Floats, at: int, count: int, share: float) -> float:
    """Replace `count` log weights by weights that add to `share`. Returns the log of
    their sum as it was."""
    top = -np.inf
    for k in range(count):
        top = max(top, item(logs, at + k))
    for k in range(0, count, WIDTH):
        store(logs, at + k, exp(load(logs, at + k) - top))
    total = 0.0
    for k in range(count):
        total += item(logs, at + k)
    for k in range(0, count, WIDTH):
        store(logs, at + k, load(logs, at + k) * (share / total))
    return top + np.log(total)


@inlined
def seek_option(
    chances: Floats, count: int, pick: float, option: int, end: float
) -> tuple[int, float]:
    """The option that `pick` falls in, and the sum of the chances up to its end.

    The picks rise, so the search goes on from the last `option` and its `end`.
    """
    padding = chances.shape[1] - count
    while end < min(max(pick, 1e-9), 1 - 1e-9) and option + 1 < 2 * count:
        option += 1
        end += item(chances, option + padding * (option >= count))
    return option, end
