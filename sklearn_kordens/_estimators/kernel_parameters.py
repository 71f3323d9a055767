"""The parameters of `KorobovDensity` that belong to the paper's estimator."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._io.checks import is_word
from .._learn.kernel.search import KernelSettings
from .._runtime.arrays import Ints
from .._runtime.caller import warn_caller
from .._utils.validation import check_alpha, check_count, check_positive, check_real
from ..kernels import KorobovKernel
from ..kernels._weights import ProductWeights, Weights, as_weights
from ..lattice._points import check_lattice

#: The largest `n_lattice`, N. Every row costs N·d kernel factors, so a larger one is
#: refused before anything is allocated.
MAX_LATTICE_POINTS = 2**21
#: The largest N·d. The lattice's points take 8·N·d bytes, which is 256 MB here.
MAX_LATTICE_COORDINATES = 2**25
#: The largest smoothness α. Here the second harmonic already has 1e-30 of the weight of
#: the first.
MAX_ALPHA = 100


def kernel_settings(parameters: Mapping[str, Any], n_columns: int) -> KernelSettings:
    """Validate the kernel's and lattice's parameters, with None for automatic ones."""
    parameters = {**parameters, **_from_kernel(parameters)}
    for name in "lam", "alpha", "gamma", "n_lattice", "lattice":
        value = parameters[name]
        word = "cbc" if name == "lattice" else "auto"
        if value is None or (isinstance(value, str) and value != word):
            raise ValueError(f"{name} must be {word!r} or numeric; got {value!r}.")
    lam, alpha, gamma, n_lattice = (
        None if is_word(parameters[name], "auto") else parameters[name]
        for name in ("lam", "alpha", "gamma", "n_lattice")
    )
    if lam is not None:
        is_infinite = check_real(lam, "lam") == np.inf
        lam = np.inf if is_infinite else check_positive(lam, "lam")
    if alpha is not None:
        alpha = check_alpha(alpha)
        if alpha > MAX_ALPHA:
            raise ValueError(
                f"alpha={alpha:g} is above the limit of {MAX_ALPHA}. Lower it."
            )
    if gamma is not None:
        weights = as_weights(gamma, n_columns)
        gamma = weights.gamma if isinstance(weights, ProductWeights) else weights
    if n_lattice is not None:
        n_lattice = check_count(n_lattice, "n_lattice")
        limit = min(MAX_LATTICE_POINTS, MAX_LATTICE_COORDINATES // n_columns)
        if n_lattice > limit:
            raise ValueError(
                f"n_lattice={n_lattice} is above the limit of {limit} for {n_columns} "
                "columns. Lower it, or use 'auto'."
            )
    vector = _generating_vector(parameters["lattice"], n_lattice, n_columns)
    intercept = parameters["fit_intercept"]
    if not isinstance(intercept, bool | np.bool_):
        raise ValueError(f"fit_intercept must be True or False; got {intercept!r}.")
    return KernelSettings(lam, alpha, gamma, n_lattice, vector, bool(intercept))


def _from_kernel(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Validate `kernel`, and return the `alpha` and `gamma` that it gives, if any."""
    kernel = parameters["kernel"]
    if isinstance(kernel, KorobovKernel):
        for name in "alpha", "gamma":
            if not is_word(parameters[name], "auto"):
                raise ValueError(
                    f"Both kernel and {name} are given, and the kernel has its own "
                    f"{name}. Leave {name} at 'auto', and tune kernel__{name}."
                )
        return kernel.get_params(deep=False)
    if kernel is None or is_word(kernel, "auto") or is_word(kernel, "gaussian"):
        return {}
    advice = (
        "For the other kernels of a classical KDE, use sklearn_kordens.KernelDensity."
        if isinstance(kernel, str)
        else "For any other positive definite kernel, use RKHSDensity."
    )
    raise ValueError(
        f"kernel must be 'auto', 'gaussian' or a KorobovKernel; got {kernel!r}. "
        + advice
    )


def has_weights_object(parameters: Mapping[str, Any]) -> bool:
    """Whether γ is a weights object, as `gamma` or inside `kernel`."""
    in_kernel = getattr(parameters["kernel"], "gamma", None)
    return isinstance(parameters["gamma"], Weights) or isinstance(in_kernel, Weights)


def warn_if_unused(parameters: Mapping[str, Any], fitted_lam: float) -> None:
    """Warn if the user has shaped the paper's estimator, and the default reference has
    then left it out. A search over those parameters would give equal scores."""
    is_default = (
        is_word(parameters["lam"], "auto")
        and parameters["max_components"] != 1
        and parameters["bandwidth"] is None
        and parameters["warp"] not in (False, "marginal")
    )
    given = [
        name
        for name in ("kernel", "alpha", "gamma", "n_lattice", "lattice")
        if not isinstance(parameters[name], str | None)
    ]
    if given and is_default and np.isinf(fitted_lam):
        warn_caller(
            f"{' and '.join(given)} had no effect on this fit. The default reference "
            "left nothing for the paper's estimator to add, so lam_ is inf. To tune "
            "that estimator, set max_components=1, and search over lam too."
        )


def _generating_vector(
    lattice: Any, n_lattice: int | None, n_columns: int
) -> Ints | None:
    """Validate `lattice`, and return its vector, or None if one is to be built."""
    if is_word(lattice, "cbc"):
        return None
    if n_lattice is None:
        raise ValueError(
            "A generating vector in lattice needs its n_lattice; give that too."
        )
    _, vector = check_lattice(n_lattice, lattice, name="lattice")
    if len(vector) < n_columns:
        raise ValueError(
            f"lattice has {len(vector)} entries, but X has {n_columns} columns. "
            "Give at least one integer for each column."
        )
    return vector[:n_columns]
