"""Pictures of a fitted density. Drawing needs matplotlib, from the extra ``plot``."""

from ._display import DensityDisplay

__all__ = ["DensityDisplay"]
