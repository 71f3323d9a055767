"""The number of threads for an estimator that has no `n_jobs`.

scikit-learn gives such estimators OpenMP's number, which users limit by threadpoolctl
or OMP_NUM_THREADS, and which joblib limits in its workers.
"""

from functools import cache
from typing import Any

from joblib import cpu_count
from threadpoolctl import ThreadpoolController


@cache  # finding the libraries takes milliseconds
def _libraries_and_cores() -> tuple[list[Any], int]:
    """Return the controllers of the OpenMP libraries, and the number of cores."""
    openmp = ThreadpoolController().select(user_api="openmp")
    return openmp.lib_controllers, cpu_count()


def openmp_threads() -> int:
    """Return OpenMP's lowest thread limit, capped at the cores; 1 with no OpenMP."""
    libraries, n_cores = _libraries_and_cores()
    return min(n_cores, min((each.num_threads for each in libraries), default=1))
