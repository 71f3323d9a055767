"""Questions about a fitted density: how sure it is, and where its mass lies.

The functions use only an estimator's public methods. So they also serve scikit-learn's
own densities, and pipelines and searches that end in one.
"""

from ._band import confidence_band
from ._intervals import highest_density_intervals
from ._modes import find_modes

__all__ = ["confidence_band", "find_modes", "highest_density_intervals"]
