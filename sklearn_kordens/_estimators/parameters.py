"""The parameters of `KorobovDensity`, checked and resolved for the columns at hand."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from .._cube.selection import KernelSettings
from .._model.fitting import Settings
from .._runtime.arrays import Floats
from .._utils.validation import check_alpha, check_count, check_positive
from ..kernels._weights import ProductWeights, as_weights
from ..lattice._points import check_lattice
from .checks import check_n_jobs, is_word
from .columns import check_domain, check_width

#: Limits, refused before anything is allocated. The lattice's points take 8·N·d bytes.
MOST_LATTICE, MOST_COORDINATES = 2**21, 2**25
#: Here the second harmonic already has 1e-30 of the weight of the first.
MOST_ALPHA = 100


def resolve(parameters: Mapping[str, Any], n_columns: int, names: Any) -> Settings:
    check_width(n_columns)
    for name in "warp", "fit_intercept":
        if not isinstance(parameters[name], bool | np.bool_):
            raise ValueError(f"{name} must be True or False; got {parameters[name]!r}.")
    n_jobs, verbose = check_n_jobs(parameters["n_jobs"]), parameters["verbose"]
    if not isinstance(verbose, Integral | np.bool_) or verbose < 0:
        raise ValueError(f"verbose must be an integer >= 0; got {verbose!r}.")
    kernel = _kernel_settings(parameters, n_columns)
    domain = check_domain(
        parameters["periodic"], parameters["bounds"], n_columns, names
    )
    unbounded = np.flatnonzero(np.isinf(domain.high - domain.low))
    if len(unbounded) and not parameters["warp"]:
        raise ValueError(
            f"warp=False needs finite bounds, which column {unbounded[0]} lacks. "
            "Give bounds for every column, or use warp=True."
        )
    bandwidth = check_bandwidth(parameters["bandwidth"], n_columns)
    return Settings(domain, kernel, bool(parameters["warp"]), bandwidth, n_jobs=n_jobs)


def check_bandwidth(bandwidth: Any, n_columns: int) -> Floats | str | None:
    if bandwidth is None or (
        isinstance(bandwidth, str) and bandwidth in ("scott", "silverman")
    ):
        return bandwidth
    widths = np.asarray(bandwidth)
    fits = widths.dtype.kind in "iuf" and widths.shape in ((), (n_columns,))
    if not (fits and np.all((widths > 0) & np.isfinite(widths))):
        raise ValueError(
            f"bandwidth must be a positive number, one for each of the {n_columns} "
            f"columns, 'scott' or 'silverman'; got {bandwidth!r}."
        )
    return np.full(n_columns, widths, dtype=np.float64)


def _kernel_settings(parameters: Mapping[str, Any], n_columns: int) -> KernelSettings:
    for name in "lam", "alpha", "gamma", "n_lattice", "lattice":
        value, word = parameters[name], "cbc" if name == "lattice" else "auto"
        if value is None or (isinstance(value, str) and value != word):
            raise ValueError(f"{name} must be {word!r} or numeric; got {value!r}.")
    lam, alpha, gamma, n_lattice = (
        None if is_word(parameters[name], "auto") else parameters[name]
        for name in ("lam", "alpha", "gamma", "n_lattice")
    )
    if lam is not None:
        lam = check_positive(lam, "lam")
    if alpha is not None:
        alpha = check_alpha(alpha)
        if alpha > MOST_ALPHA:
            raise ValueError(
                f"alpha={alpha:g} is above the limit of {MOST_ALPHA}. Lower it."
            )
    if gamma is not None:
        weights = as_weights(gamma, n_columns)
        gamma = weights.gamma if isinstance(weights, ProductWeights) else weights
    if n_lattice is not None:
        n_lattice = check_count(n_lattice, "n_lattice")
        most = min(MOST_LATTICE, MOST_COORDINATES // n_columns)
        if n_lattice > most:
            raise ValueError(
                f"n_lattice={n_lattice} is above the limit of {most} for {n_columns} "
                "columns. Lower it, or use 'auto'."
            )
    vector = None
    if not is_word(parameters["lattice"], "cbc"):
        if n_lattice is None:
            raise ValueError(
                "A generating vector in lattice needs its n_lattice; give that too."
            )
        _, vector = check_lattice(n_lattice, parameters["lattice"], name="lattice")
        if len(vector) != n_columns:
            raise ValueError(
                f"lattice has {len(vector)} entries, but X has {n_columns} columns. "
                "Give one integer for each column."
            )
    return KernelSettings(
        lam, alpha, gamma, n_lattice, vector, bool(parameters["fit_intercept"])
    )
