"""The mean integrated squared error of a density estimator, by simulation."""

from ._display import MISEDisplay
from ._study import MISEResult, mise, mise_curve, mise_path

__all__ = ["MISEDisplay", "MISEResult", "mise", "mise_curve", "mise_path"]
