"""Operational time: a clock that runs fast at busy hours, and slowly at quiet ones.

If events come at the periodic rate w(t), then in τ(t) = ∫w they come evenly. The
column's spline is fitted to τ, and its density gains the factor w. As τ only ever
rises, CDFs, boxes and quantiles need nothing new.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._io.saving import saved_as
from ..._io.zones import Zone
from ..._runtime.arrays import Floats
from ..mixture.calendar import FIRST_MONDAY
from .discrete import Discrete
from .recording import Recording
from .spline import UNIFORM_LENGTH, Spline, Splines


@saved_as("clock")
@dataclass(frozen=True, eq=False)
class Clock:
    """τ(t) = W(t + offset) + shift, in seconds.

    W sends the wall clock through each of the `cycles` in turn. A cycle is the marginal
    transform of a periodic column from 0 to its period, which is its width. The zone's
    offset jumps when daylight saving changes, and the shift then keeps τ continuous.
    """

    zone: Zone
    cycles: tuple[Spline, ...]

    def forward(self, t: Floats) -> tuple[Floats, Floats]:
        """Return τ and log dτ/dt at finite instants."""
        stretch = self.zone.changes.searchsorted(t, "right")
        tau, log_rate = self.through_cycles(t + self.zone.offsets[stretch])
        return tau + self._shifts[stretch], log_rate

    def inverse(self, tau: Floats) -> Floats:
        """Return the instants at which the clock shows τ."""
        stretch = self._changes.searchsorted(tau, "right")
        x = tau - self._shifts[stretch]
        for period, spline in reversed(self._splines):
            within = (x - FIRST_MONDAY) % period
            y = (within / period - 0.5) * UNIFORM_LENGTH
            x = x - within + spline.inverse(y[None])[0]
        return x - self.zone.offsets[stretch]

    def through_cycles(self, local: Floats) -> tuple[Floats, Floats]:
        """Return W and log W′ at wall-clock times. Each period maps onto itself."""
        x = local
        log_rate = np.zeros(len(local))
        for period, spline in self._splines:
            within = (x - FIRST_MONDAY) % period
            (y,), (log_slope,) = spline.forward(within[None])
            x = x - within + (y / UNIFORM_LENGTH + 0.5) * period
            log_rate += log_slope + np.log(period / UNIFORM_LENGTH)
        return x, log_rate

    @cached_property
    def _splines(self) -> list[tuple[float, Splines]]:
        """Each cycle's period, and its spline ready to evaluate."""
        return [(cycle.width, Splines([cycle])) for cycle in self.cycles]

    @cached_property
    def _shifts(self) -> Floats:
        """The shift in each stretch between the zone's changes."""
        changes = self.zone.changes
        offsets = self.zone.offsets
        before, _ = self.through_cycles(changes + offsets[:-1])
        after, _ = self.through_cycles(changes + offsets[1:])
        return np.append(0, np.cumsum(before - after))

    @cached_property
    def _changes(self) -> Floats:
        """τ at the zone's changes."""
        tau, _ = self.forward(self.zone.changes)
        return tau


@saved_as("timeline")
@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The way back from a datetime's latent axis to the wall clock."""

    transform: Spline | Discrete
    recording: Recording

    def local_time(self, y: Floats) -> Floats:
        """The wall-clock time that would be recorded at latent values of any shape.
        Their jitter is undone, so that all of a date's cell has one weekday."""
        t = self._invertible.inverse(y.reshape(1, -1))
        assert self.recording.zone is not None
        return self.recording.zone.local(self.recording.grid.snap(t)).reshape(y.shape)

    @cached_property
    def _invertible(self) -> Splines | Discrete:
        """The transform, ready to evaluate."""
        transform = self.transform
        return Splines([transform]) if isinstance(transform, Spline) else transform
