"""A periodic column."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._io.saving import saved_as
from ...._loops.axis import Axis
from ...._runtime.arrays import Floats
from .base import Kind


@saved_as("wrapped normal")
@dataclass(frozen=True)
class Circle(Kind):
    """The wrapped normal distribution on [low, high).

    Later columns see its sine and cosine, which are continuous across the cut point.
    """

    low: float
    high: float
    n_features = 2

    @property
    def axis(self) -> Axis:
        """An axis with the period high − low."""
        return Axis(period=self.high - self.low)

    def fold(self, w: Floats) -> Floats:
        """Wrap w into [low, high)."""
        return self.low + (w - self.low) % (self.high - self.low)

    def features(self, y: Floats) -> list[Floats]:
        """Return r sin θ and r cos θ, for the radius r and the angle θ = y / r."""
        angle = y / self.radius
        return [self.radius * np.sin(angle), self.radius * np.cos(angle)]

    def basis(self, features: list[Floats], size: int) -> Iterator[Floats]:
        """Yield the Fourier basis: sin hθ and cos hθ in turn, for h = 1, 2, …"""
        sine, cosine = features
        first = (cosine + 1j * sine) / self.radius
        wave = first
        for index in range(size):
            if index % 2 == 0:
                yield wave.imag
            else:
                yield wave.real
                wave = wave * first

    def frequencies(self, size: int) -> Floats:
        """Return the frequency of each function of the `basis`: 1, 1, 2, 2, …"""
        return np.floor(np.arange(size, dtype=np.float64) / 2 + 1)

    @property
    def radius(self) -> float:
        """The radius of a circle whose circumference is the period."""
        return (self.high - self.low) / (2 * np.pi)
