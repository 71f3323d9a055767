"""Opens models of format 2, by rewriting their plain data as format 3."""

from typing import Any

import numpy as np

from ..._korobov.waves import Waves
from .. import saving

Saved = dict[str, Any]

#: What format 2 had for the automatic λ of a reference that stands alone.
_LAM_FOR_INFINITY = 1e30


def with_parameter(saved: Saved, name: str, default: Any) -> Saved:
    """Give the state of a `KorobovDensity` a parameter that its release lacked."""
    state = dict(saved)
    if "n_lattice" in state:
        state[name] = default
        if state.get("_fitted_with") is not None:
            fitted_with = dict(state["_fitted_with"]) | {name: default}
            state["_fitted_with"] = tuple(sorted(fitted_with.items()))
    return state


def from_format_2(saved: Saved) -> Saved:
    """Convert an estimator's state to format 3. Only `KorobovDensity` differs."""
    state = with_parameter(saved, "max_components", None)
    if state.get("_model", {}).get("tag") != "model":
        return state
    model = state["_model"]
    estimate = _with_no_waves(model["estimate"])
    if estimate["lam"] == _LAM_FOR_INFINITY and state.get("lam") != _LAM_FOR_INFINITY:
        estimate["lam"] = np.inf
    warp = _without(model["warp"], "optimism")
    state["_model"] = model | {"estimate": estimate, "warp": warp}
    if state.get("_stream") is not None:
        state["_stream"] = _without(state["_stream"], "residual")
    return state


def _with_no_waves(estimate: Saved) -> Saved:
    """Add an empty set of learned frequencies to an estimate of format 1 or 2."""
    design = estimate["design"]
    waves = saving.pack(Waves.none(len(design["mirrored"])))
    return estimate | {"design": design | {"waves": waves}}


def _without(fields: Saved, name: str) -> Saved:
    """Return a copy of `fields` without the entry `name`."""
    return {key: value for key, value in fields.items() if key != name}
