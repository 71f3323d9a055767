"""The grid on which a column's values lie: how to find it, and how to round to it."""

from dataclasses import dataclass, replace

import numpy as np

from ..._io.saving import saved_as
from ..._io.zones import Zone
from ..._runtime.arrays import Floats

#: A value within this many steps of a grid point is on it. That allows for values
#: stored in single precision.
GRID_TOLERANCE = 1e-3
#: The smallest spacing between values is taken to be at most this many steps, unless
#: the grid is a decimal one. With no limit, any values would fit some fine grid.
MAX_STEPS_PER_SPACING = 10
#: The relative error that a decimal number may have in double, and in single precision:
#: a few units in the last place.
_DOUBLE_ERROR = 1e-15
_SINGLE_ERROR = 2e-7
#: The relative error of a number that was printed with nine digits or more.
_PRINTING_ERROR = 1e-8
#: A number of decimal places is tried only while a value's error is below this fraction
#: of the last place. Beyond it, rounding could move a value to the next.
_MAX_ERROR_IN_PLACES = 0.25
#: And only while values with no grid would all pass with at most this probability.
_MAX_CHANCE = 0.01
#: The most decimal places that are tried. Greater powers of ten are not exact.
_MAX_PLACES = 22
#: Each number of places is first tried on this many values, which rule most of them
#: out.
_PROBED_VALUES = 16
#: Any few values lie on some grid. One that is not decimal needs more than this many.
_MAX_VALUES_ON_ANY_GRID = 3


@saved_as("grid")
@dataclass(frozen=True, eq=False)
class Grid:
    """The points (origin + k · step) / scale, on the wall clock of `zone` if there is
    one. The scale is a power of ten, so that decimals come out exact."""

    origin: float = 0.0
    step: float = 0.0  # 0 if there is no grid
    scale: float = 1.0
    single: bool = False  # whether the decimals went through single precision
    zone: Zone | None = None

    @property
    def spacing(self) -> float:
        """The distance between the points, or 0."""
        return self.step / self.scale

    def snap(self, x: Floats) -> Floats:
        """Round to the nearest point, if there is a grid."""
        if not self.step:
            return x
        local = x if self.zone is None else self.zone.local(x)
        with np.errstate(over="ignore"):
            places = (local * self.scale - self.origin) / self.step
            places = np.rint(np.clip(places, -1e200, 1e200))
            local = (self.origin + places * self.step) / self.scale
            local = local.astype(np.float32).astype(float) if self.single else local
        return local if self.zone is None else self.zone.instants(local, x)


def find_grid(values: Floats, zone: Zone | None = None) -> Grid:
    """The coarsest grid that holds some sorted, distinct values.

    Datetimes may keep to the wall clock of their `zone`, as local midnights do, or to
    UTC.
    """
    if zone is not None:
        # At a change of offset the wall clock has two readings. The earlier is taken,
        # so that a jump from 00:00 to 01:00 still counts as midnight.
        shown = np.minimum(zone.local(values), zone.local(values - 1) + 1)
        shown = np.where(np.isin(values, zone.changes), shown, zone.local(values))
        local = find_grid(np.unique(shown))
        in_utc = find_grid(values)
        return in_utc if in_utc.spacing > local.spacing else replace(local, zone=zone)
    decimal = _decimal_grid(values)
    if decimal is not None:
        return decimal
    if len(values) > _MAX_VALUES_ON_ANY_GRID:
        offsets = values - values[0]
        spacings = np.diff(values)
        for parts in range(1, MAX_STEPS_PER_SPACING + 1):
            step = offsets[-1] / np.rint(spacings / spacings.min() * parts).sum()
            places = offsets / step
            if np.abs(places - np.rint(places)).max() < GRID_TOLERANCE / 4:
                return Grid(origin=float(values[0]), step=float(step))
    return Grid(origin=float(values[0]))


def _decimal_grid(values: Floats) -> Grid | None:
    """The grid of values that have few decimal places, or None."""
    largest = np.abs(values).max()
    probed = values[-_PROBED_VALUES:]
    for single, error in (False, _DOUBLE_ERROR), (True, _SINGLE_ERROR):
        if single and not _were_single(values):
            break
        for scale in 10.0 ** np.arange(_MAX_PLACES + 1):
            chance = np.prod(np.minimum(2 * error * scale * np.abs(probed), 1))
            if error * largest * scale > _MAX_ERROR_IN_PLACES or chance > _MAX_CHANCE:
                break
            if _are_whole(probed * scale, error) and _are_whole(values * scale, error):
                whole = np.rint(values * scale).astype(np.int64)
                step = np.gcd.reduce(np.diff(whole))
                return Grid(float(whole[0]), float(step), float(scale), single)
    return None


def _were_single(values: Floats) -> bool:
    """Whether the values are numbers of single precision, perhaps printed and read
    back."""
    with np.errstate(over="ignore"):
        return np.allclose(
            values.astype(np.float32), values, rtol=_PRINTING_ERROR, atol=0
        )


def _are_whole(values: Floats, error: float) -> bool:
    """Whether all values are whole numbers, within a relative `error`."""
    return bool((np.abs(values - np.rint(values)) <= error * np.abs(values)).all())
