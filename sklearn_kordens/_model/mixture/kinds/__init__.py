"""The kinds of column, one class each.

Within a component, a numeric column is a normal variable that its `Kind` clips, wraps,
reflects or censors. A column of labels is `Categorical`.
"""

from .base import LATENT_LIMIT, Kind
from .categorical import Categorical, OddsTable
from .censored import Censored
from .circle import Circle
from .interval import Interval
from .line import Line

__all__ = [
    "LATENT_LIMIT",
    "Categorical",
    "Censored",
    "Circle",
    "Interval",
    "Kind",
    "Line",
    "OddsTable",
]
