"""Every compiled loop, with its costs and the NumPy code that runs in its place.

Four loops are a fast path for a special case. Their twin is the general code, which
defines what they compute and takes the other cases too, so it stays with its subject.
`benchmarks/first_use.py --only costs` holds the costs against a clock. Those of
compiling allow for the second or two that Numba takes to start.
"""

from functools import cache

from .._runtime.caller import warn_caller
from .._runtime.extras import require
from .._runtime.progress import Progress
from .choice import CompiledLoop, Costs, has_numba

# The twin of each is in the module of the same name, without "_compiled".
E_STEP = CompiledLoop(
    "mixture.e_step_compiled", "expectations", Costs(10, 1.5e-4, 1.4e-8)
)
RIDGE = CompiledLoop("mixture.m_step_compiled", "ridge", Costs(3, 2.5e-4, 3.5e-7))
ROSENBLATT = CompiledLoop(
    "mixture.rosenblatt_compiled", "conditional_cdfs", Costs(2.5, 1.5e-4, 7e-8)
)
SEARCH = CompiledLoop("search_compiled", "find_pieces", Costs(2, 0, 3e-8))

#: The curves of complete rows. `Network.phi` takes any shape of values.
CURVES = CompiledLoop("network.curves_compiled", "fill_curves", Costs(3, 1e-4, 6e-9))
#: Conditioning on given values. `approximation.run` takes intervals too.
CONDITIONING = CompiledLoop(
    "network.conditioning_compiled", "condition", Costs(12, 3e-3, 1.2e-7)
)
#: The classical KDE in a p-norm, over a tree or in the two steps through a grid.
#: `NeighborSum` takes any metric.
KDE_TREE = CompiledLoop("kde.direct_compiled", "log_sums", Costs(3.5, 0, 1.3e-8))
KDE_SPREAD = CompiledLoop("kde.gridding_compiled", "spread_rows", Costs(0.5, 0, 5e-10))
KDE_GATHER = CompiledLoop(
    "kde.gridding_compiled", "gather_queries", Costs(0.5, 0, 5e-10)
)


@cache
def kernel_sums(degree: int) -> CompiledLoop:
    """The Korobov kernel's sums for product weights. `KernelSums` takes any weights.

    `degree` is that of ω as a polynomial in t(1 − t), or 0 if it is none.
    """
    return CompiledLoop(
        "kernel_sums_compiled",
        "kernel_sums",
        Costs(2.5, 5e-5, 7e-9 if degree else 2.8e-8),
        variant=(degree,),
    )


def usual_loops() -> list[CompiledLoop]:
    """All the loops, but the kernel's sums for an even α above 4, which only a user
    would choose."""
    named = [loop for loop in globals().values() if isinstance(loop, CompiledLoop)]
    return [*named, *map(kernel_sums, range(3))]


def precompile(*, verbose: int = 0) -> None:
    """Compile the package's loops now, and keep their machine code on disk.

    Nothing needs this call: a loop runs in NumPy until its work would have paid for
    compiling it. But code on disk is used at once. So call it when you build an image
    or set up a cluster, and every later process is fast from its first row.

    The code goes to the folder that the environment variable ``NUMBA_CACHE_DIR`` names,
    or else into the installed package. That folder may later be read-only. The code
    serves only the same kind of processor, and the same versions of Python and Numba.

    Parameters
    ----------
    verbose : int, default=0
        Whether to print a line as each loop begins to compile.

    Raises
    ------
    ImportError
        If Numba, which comes with the extra ``fast``, is not installed.

    Warns
    -----
    UserWarning
        If the code cannot be compiled or kept.
    """
    require("numba", extra="fast")
    if not has_numba():
        warn_caller("NUMBA_DISABLE_JIT is set, so precompile has compiled nothing.")
        return
    with Progress("precompile", verbose).listening():
        for loop in usual_loops():
            loop.compile()
