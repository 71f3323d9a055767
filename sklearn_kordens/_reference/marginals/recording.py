"""The values that a column could have recorded, to which draws are rounded."""

from dataclasses import dataclass, replace

import numpy as np

from ..._data.zones import DAY, Zone
from ..._runtime.arrays import Floats
from ..._runtime.saving import saved_as
from .discrete_fit import Atoms
from .ties import GRID_SLACK, Tally, exact_grid, mostly_recur

#: The relative error that a decimal number may have in double, and in single precision:
#: a few units in the last place.
_DOUBLE_AND_SINGLE_ERRORS = (1e-15, 2e-7)
#: The relative error of a number that was printed with nine digits or more.
_PRINTING_ERROR = 1e-8
#: Decimal places are told only while that error is below this fraction of the last
#: place. Beyond it, rounding could move a value to the next.
_MAX_ERROR_IN_PLACES = 0.25
#: And only while values with no grid would all pass with at most this probability.
_MAX_CHANCE = 0.01
#: The most decimal places that are tried. Greater powers of ten are not exact.
_MAX_PLACES = 22
#: Each number of places is first tried on this many values, which rule most of them
#: out.
_PROBED_VALUES = 16
#: The seconds of the units in which times are recorded, from the day down.
_TIME_UNITS = (DAY, 3600.0, 60.0)
#: Any few values lie on some grid. One that is not decimal needs more than this many.
_MAX_VALUES_ON_ANY_GRID = 3


@saved_as("recording")
@dataclass(frozen=True, eq=False)
class Recording:
    """How a column's values were written down.

    They lie on the grid (origin + k · step) / scale, in the wall-clock time of `zone`
    if they are datetimes. The scale is a power of ten, so that decimals come out exact.
    """

    origin: float
    step: float  # 0 if there is no grid
    scale: float
    single: bool  # whether the decimals went through single precision
    zone: Zone | None
    values: Floats  # all that there are, if no grid describes them; or else empty
    limits: Floats  # (2,): the bounds, or 0 if all values have one sign
    extremes: Floats  # (2,): the least and the greatest value

    @classmethod
    def of(
        cls, values: Floats, low: float, high: float, zone_name: str | None
    ) -> "Recording":
        """Find the grid and the sign of some sorted, distinct values within bounds."""
        first, last = extremes = values[[0, -1]]
        if zone_name is None:
            tiny = np.finfo(float).tiny  # so that values above 0 stay above it
            low = max(low, min(first, tiny)) if first >= 0 else low
            high = min(high, max(last, -tiny)) if last <= 0 else high
        zone = None if zone_name is None else Zone.around(zone_name, first, last)
        grid = _grid(values if zone is None else np.unique(zone.local(values)))
        only = values if len(values) == 1 else values[:0]
        return cls(*grid, zone, only, np.array([low, high]), extremes)

    @property
    def spacing(self) -> float:
        """The distance between the points of the grid, or 0."""
        return self.step / self.scale

    @property
    def unit(self) -> float:
        """1 for whole numbers, the day, hour or minute for such times, and else 0."""
        units = (*(_TIME_UNITS if self.zone else ()), 1.0) if self.scale == 1 else ()
        if not (self.step or len(self.values) == 1):
            return 0.0
        return next((u for u in units if not (self.origin % u + self.step % u)), 0.0)

    def with_values(
        self, tally: Tally, step: float, atoms: Atoms | None
    ) -> "Recording":
        """List the values themselves, if they recur but not on the grid of the rounding
        `step`. Logarithms of counts are such, and ages that have months only for
        infants. Point masses recur anyway, and are no sign of it."""
        counts = tally.counts
        if atoms is not None and not atoms.exhaustive:
            counts = counts[~np.isin(tally.values, atoms.values)]
        if abs(self.spacing - step) < GRID_SLACK * step or not mostly_recur(counts):
            return self
        return replace(self, values=tally.values)

    def on_grid(self, x: Floats) -> Floats:
        """Round to the nearest point of the grid, if there is one."""
        if not self.step:
            return x
        local = x if self.zone is None else self.zone.local(x)
        places = np.rint((local * self.scale - self.origin) / self.step)
        local = (self.origin + places * self.step) / self.scale
        local = local.astype(np.float32).astype(float) if self.single else local
        return local if self.zone is None else self.zone.instants(local, x)

    def nearest(self, x: Floats) -> Floats:
        """Round to a value that could have been recorded. One of the wrong sign, or out
        of bounds, becomes the most extreme value that was seen."""
        if len(self.values):
            return self.values[
                ((self.values[1:] + self.values[:-1]) / 2).searchsorted(x)
            ]
        x = self.on_grid(x)
        outside = [x < self.limits[0], x > self.limits[1]]
        return np.select(outside, list(self.extremes), x)


def _grid(values: Floats) -> tuple[float, float, float, bool]:
    """The origin, step and scale of the coarsest grid that holds the values, and
    whether it does so only in single precision."""
    largest = np.abs(values).max()
    for single, error in enumerate(_DOUBLE_AND_SINGLE_ERRORS):
        if single and not _were_single(values):
            break
        for scale in 10.0 ** np.arange(_MAX_PLACES + 1):
            parts = values[-_PROBED_VALUES:], values
            chance = np.prod(np.minimum(2 * error * scale * np.abs(parts[0]), 1))
            if error * largest * scale > _MAX_ERROR_IN_PLACES or chance > _MAX_CHANCE:
                break
            if all(_are_whole(part * scale, error) for part in parts):
                whole = np.rint(values * scale).astype(np.int64)
                step = np.gcd.reduce(np.diff(whole))
                return float(whole[0]), float(step), float(scale), bool(single)
    step = exact_grid(values) if len(values) > _MAX_VALUES_ON_ANY_GRID else 0.0
    return float(values[0]), step, 1.0, False


def _were_single(values: Floats) -> bool:
    """Whether the values are numbers of single precision, perhaps printed and read
    back."""
    with np.errstate(over="ignore"):
        return np.allclose(values.astype(np.float32), values, _PRINTING_ERROR, 0)


def _are_whole(values: Floats, error: float) -> bool:
    """Whether all values are whole numbers, within a relative `error`."""
    return bool((np.abs(values - np.rint(values)) <= error * np.abs(values)).all())
