"""The parameters of `KorobovDensity`, checked and resolved for the columns at hand."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._cube.selection import KernelSettings
from .._model.fitting import Settings
from .._runtime.arrays import Bools, Floats
from .._warp.domain import Domain
from ..kernels._checks import check_alpha, check_count, check_positive
from ..kernels._weights import ProductWeights, as_weights
from ..lattice._points import check_lattice
from .checks import column_positions

#: Limits, refused before anything is allocated. The lattice's points take 8·N·d bytes.
MOST_COLUMNS, MOST_LATTICE, MOST_COORDINATES = 1000, 2**21, 2**25
#: Here the second harmonic already has 1e-30 of the weight of the first.
MOST_ALPHA = 100


def resolve(parameters: dict[str, Any], n_columns: int, names: Any) -> Settings:
    if n_columns > MOST_COLUMNS:
        raise ValueError(
            f"X has {n_columns} columns, and the limit is {MOST_COLUMNS}. "
            "Reduce them first, for example with PCA."
        )
    for name in "warp", "fit_intercept":
        if not isinstance(parameters[name], bool | np.bool_):
            raise ValueError(f"{name} must be True or False; got {parameters[name]!r}.")
    n_jobs, verbose = parameters["n_jobs"], parameters["verbose"]
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None or an integer other than 0; got {n_jobs!r}."
        )
    if not isinstance(verbose, Integral | np.bool_) or verbose < 0:
        raise ValueError(f"verbose must be an integer >= 0; got {verbose!r}.")
    kernel = _kernel_settings(parameters, n_columns)
    domain = _domain(parameters["periodic"], parameters["bounds"], n_columns, names)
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


def _is(value: Any, word: str) -> bool:
    return isinstance(value, str) and value == word


def _kernel_settings(parameters: dict[str, Any], n_columns: int) -> KernelSettings:
    for name in "lam", "alpha", "gamma", "n_lattice", "lattice":
        value, word = parameters[name], "cbc" if name == "lattice" else "auto"
        if value is None or (isinstance(value, str) and value != word):
            raise ValueError(f"{name} must be {word!r} or numeric; got {value!r}.")
    lam, alpha, gamma, n_lattice = (
        None if _is(parameters[name], "auto") else parameters[name]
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
    if not _is(parameters["lattice"], "cbc"):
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


def _domain(periodic: Any, bounds: Any, n_columns: int, names: Any) -> Domain:
    pairs = _pairs(bounds, n_columns, names)
    low, high = np.array([_ends(pair) for pair in pairs]).T.copy()
    circles = _periodic(periodic, n_columns, names)
    for j in np.flatnonzero(circles & np.isinf(high - low)):
        raise ValueError(
            f"Column {j if names is None else repr(names[j])} is periodic, so bounds must "
            "give its period as a finite (low, high), such as (0, 360)."
        )
    return Domain(low, high, circles)


def _pairs(bounds: Any, n_columns: int, names: Any) -> list[Any]:
    if isinstance(bounds, Mapping):
        positions = column_positions("bounds", list(bounds), n_columns, names)
        given = dict(zip(positions, bounds.values(), strict=True))
        return [given.get(j) for j in range(n_columns)]
    if bounds is None or _is_pair(bounds):
        return [bounds] * n_columns
    if (
        not np.iterable(bounds)
        or isinstance(bounds, str)
        or len(list(bounds)) != n_columns
    ):
        raise ValueError(
            f"bounds must be (low, high), one such pair or None for each of the {n_columns} "
            f"columns, or a dict of pairs by column; got {bounds!r}."
        )
    return list(bounds)


def _is_pair(value: Any) -> bool:
    ends = list(value) if np.iterable(value) else []
    return len(ends) == 2 and all(end is None or isinstance(end, Real) for end in ends)


def _ends(pair: Any) -> tuple[float, float]:
    if pair is None:
        return -np.inf, np.inf
    if _is_pair(pair):
        low, high = pair
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        if low < high:
            return float(low), float(high)
    raise ValueError(
        f"bounds must hold pairs (low, high) with low < high; got {pair!r}."
    )


def _periodic(periodic: Any, n_columns: int, names: Any) -> Bools:
    if isinstance(periodic, bool | np.bool_):
        return np.full(n_columns, periodic)
    flags = list(periodic) if np.iterable(periodic) else []
    if flags and all(isinstance(flag, bool | np.bool_) for flag in flags):
        if len(flags) != n_columns:
            raise ValueError(
                f"periodic has {len(flags)} entries, but X has {n_columns} columns. "
                "Give one bool for each column."
            )
        return np.array(flags)
    return np.isin(
        np.arange(n_columns), column_positions("periodic", periodic, n_columns, names)
    )
