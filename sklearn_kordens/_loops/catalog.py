"""Every compiled loop, with the NumPy code that runs in its place.

Four loops are a fast path for a special case. Their twin is the general code, which
defines what they compute and takes the other cases too, so it stays with its subject.
"""

from .choice import CompiledLoop

# The twin of each is in the module of the same name, without "_compiled".
E_STEP = CompiledLoop("mixture.e_step_compiled", "expectations")
RIDGE = CompiledLoop("mixture.m_step_compiled", "ridge")
VARIANCES = CompiledLoop("mixture.m_step_compiled", "predictive_variances")
ROSENBLATT = CompiledLoop("mixture.rosenblatt_compiled", "conditional_cdfs")
SEARCH = CompiledLoop("search_compiled", "find_pieces")

#: The curves of complete rows. `Network.phi` takes any shape of values.
CURVES = CompiledLoop("network.curves_compiled", "fill_curves")
#: Conditioning on given values. `approximation.run` takes intervals too.
CONDITIONING = CompiledLoop("network.conditioning_compiled", "run")
#: The Korobov kernel's sums for product weights. `KernelSums` takes any weights.
KERNEL_SUMS = CompiledLoop("kernel_sums_compiled", "kernel_sums")
#: The classical KDE in a p-norm, over a tree or in the two steps through a grid.
#: `NeighborSum` takes any metric.
KDE_TREE = CompiledLoop("kde.direct_compiled", "log_sums")
KDE_SPREAD = CompiledLoop("kde.gridding_compiled", "spread_rows")
KDE_GATHER = CompiledLoop("kde.gridding_compiled", "gather")
