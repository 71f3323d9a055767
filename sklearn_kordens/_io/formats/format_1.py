"""Opens models of format 1, by rewriting their plain data as format 2."""

import numpy as np

from ..._model.marginals.spline import Spline
from ..._model.marginals.transforms import Marginals
from ..._model.mixture.mixture import Mixture
from ..._model.mixture.network import Network
from ..._model.warp import Factor, MixtureWarp, UniformWarp, Warp
from ..._runtime.arrays import Floats
from .. import saving
from ..frames.schema import Schema
from ..hashing import RowHash
from .format_2 import Saved

#: Format 1 saved the rows' total weight but not their number. The weight stands in for
#: the number, with this floor because weights may have been scaled to a small sum.
_MIN_ROWS = 100


def from_format_1(saved: Saved) -> Saved:
    """Convert an estimator saved in format 1 to its state in format 2."""
    state = dict(saved["state"])
    if "n_lattice" in state:  # a KorobovDensity
        state = {"categorical": "from_dtype", "discrete": None, "memory": None} | state
    if "_model" not in state or state["_model"]["tag"] != "model":
        return state
    state["_model"] = _model(state["_model"])
    if "n_lattice" in state:
        names = state.get("feature_names_in_")
        columns = Schema.numeric(state["n_features_in_"]).columns
        schema = Schema(columns, None if names is None else tuple(names))
        state |= {"_schema": saving.pack(schema), "_stream": None, "_fitted_with": None}
    return state


def _model(old: Saved) -> Saved:
    """Convert the plain data of a model."""
    rules = old["preparation"]
    smoothing = rules["smoothing"]
    steps = np.array(rules["steps"])
    row_hash = RowHash(np.zeros(len(steps)), 1 / rules["hash_slopes"])
    weight = float(old["totals"]["weights"].sum())
    return {
        "tag": "model",
        "domain": old["domain"],
        "warp": saving.pack(_warp(old["warp"])),
        "estimate": old["estimate"],
        "preparation": {
            "tag": "preparation",
            "domain": rules["domain"],
            "row_hash": saving.pack(row_hash),
            "steps": steps,
            "atoms": (None,) * len(steps),
            "crowded": rules["crowded"],
            "group_edges": np.empty(0),
        },
        "bandwidth": None if smoothing is None else np.array(smoothing["bandwidth"]),
        "kernel_statistics": old["totals"],
        "n_rows": int(np.clip(weight, _MIN_ROWS, 2**62)),
        "total_weight": weight,
    }


def _warp(old: Saved) -> Warp:
    """Build a warp from format 1, with dependent and independent columns as factors."""
    domain = saving.unpack(old["domain"])
    if old["tag"] == "uniform warp":
        return UniformWarp(domain)
    margins = old["margins"]
    mixture = old["mixture"]
    splines = [_spline(margins, j) for j in range(len(domain.low))]
    marginals = Marginals(domain, tuple(splines))
    dependent = np.flatnonzero(mixture["tied"])
    independent = np.flatnonzero(~mixture["tied"])
    factors = []
    if len(dependent):
        kinds = tuple(map(marginals.kind, dependent))
        network = Network((), kinds, ((),) * len(kinds))
        joint = _mixture(network, mixture["slot"], mixture["n_components"])
        factors.append(Factor(dependent, joint))
    if len(independent):
        scales = np.where(mixture["flat"], np.inf, 1.0)
        factors.append(Factor.independent(marginals, independent, scales))
    return MixtureWarp(marginals, tuple(factors))


def _spline(margins: Saved, j: int) -> Spline:
    """Build the spline of column j, dropping the repeated last knots that padded it."""
    kept = np.diff(margins["knots"][j], prepend=-np.inf) > 0
    return Spline(
        centre=margins["centre"][j].item(),
        width=margins["width"][j].item(),
        asinh=margins["bent"][j].item(),
        knots=np.array(margins["knots"][j][kept]),
        values=np.array(margins["values"][j][kept]),
        slopes=np.array(margins["slopes"][j][kept]),
    )


def _mixture(network: Network, slot: Floats, n_components: int) -> Mixture:
    """Build a mixture from the flat array `slot` of format 1.

    The array begins with a row for each component: its weight, its scales, and each
    column's slopes. An infinite scale stands for the uniform distribution.
    """
    used = np.arange(network.n_features) < network.counts[:, None]
    n_columns = len(network.kinds)
    row_length = 1 + n_columns + used.sum()
    table = np.array(slot[: n_components * row_length]).reshape(n_components, -1)
    weights, scales, used_slopes = np.split(table, [1, 1 + n_columns], axis=1)
    slopes = np.zeros((n_components, *used.shape))
    slopes[:, used] = used_slopes
    uniform = Mixture.standard(network, np.full(n_columns, np.inf))
    scales = np.where(np.isinf(scales.T), uniform.scales, scales.T)
    return Mixture(
        network, weights.flatten(), slopes.swapaxes(0, 1).copy(), scales.copy(), ()
    )
