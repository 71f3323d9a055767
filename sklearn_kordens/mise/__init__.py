"""The mean integrated squared error of a density estimator, by simulation."""

from ._study import MISEResult, mise, mise_path

__all__ = ["MISEResult", "mise", "mise_path"]
