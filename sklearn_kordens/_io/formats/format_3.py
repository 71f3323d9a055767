"""Opens models of format 3, by rewriting their plain data as format 4."""

from dataclasses import replace
from typing import Any

from ..._model.marginals.grid import Grid
from ..._model.marginals.recording import Mode, Recording
from .. import saving
from .format_2 import Saved


def from_format_3(saved: Saved) -> Saved:
    """Convert an estimator's state to format 4."""
    state = dict(saved)
    if "sample_posterior" in state:  # a DensityImputer
        state["add_indicator"] = False
    if "_model" in state:
        state["_model"] = _converted(state["_model"])
    if state.get("_stream") is not None:
        # These were kept in another form. They start again from the stream's sample.
        stream = {k: v for k, v in state["_stream"].items() if k != "misfit"}
        state["_stream"] = stream | {"statistics": (), "histograms": None}
    return state


def _converted(value: Any) -> Any:
    """Convert packed state, wherever it holds what has changed."""
    if type(value) is tuple:
        return tuple(map(_converted, value))
    if not (isinstance(value, dict) and "tag" in value):
        return value
    if value["tag"] == "recording":
        return saving.pack(_recording(value, step=0.0, atoms=None))
    if value["tag"] == "preparation":
        # A column's step and its atoms were kept beside its recording. Formats 1 and 2
        # have no recordings.
        fields = dict(value)
        steps = fields.pop("steps")
        atoms = fields.pop("atoms")
        fields["all_ties"] = fields.pop("crowded")
        old = fields.get("recordings") or (None,) * len(steps)
        recordings = tuple(map(_recording, old, steps, atoms))
        return fields | {"recordings": saving.pack(recordings)}
    fields = {name: _converted(inner) for name, inner in value.items()}
    if value["tag"] == "discrete transform":
        fields["bins"] = fields.pop("boxes")
        fields["flat_bins"] = False
    return fields


def _recording(old: Saved | None, step: float, atoms: Saved | None) -> Recording:
    """Join what format 3 knew of a column."""
    recording = Recording()
    if old is not None:
        fields = {name: saving.unpack(value) for name, value in old.items()}
        grid = Grid(
            origin=fields["origin"],
            step=fields["step"],
            scale=fields["scale"],
            single=fields["single"],
            zone=fields["zone"],
        )
        recording = Recording(
            grid=grid,
            zone=fields["zone"],
            limits=fields["limits"],
            extremes=fields["extremes"],
            values=fields["values"],
        )
    recording = replace(recording, resolution=float(step))
    if atoms is None:
        return recording
    mode: Mode = "mixed" if atoms["declared"] else "spiked"
    if atoms["exhaustive"]:
        mode = "discrete" if atoms["declared"] else "histogram"
    mode = "counts" if atoms["on_grid"] else mode
    return replace(recording, mode=mode, atoms=atoms["values"], bin_width=atoms["step"])
