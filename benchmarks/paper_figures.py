"""The drawing of the figures that `paper.py` measures."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

# Colours that stay apart for colour-blind readers, and a marker and a line for each N.
COLOURS = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"
STYLES = {5: ("^", ":"), 7: ("s", "--"), 11: ("o", "-")}


class Curve(NamedTuple):
    label: str
    n_lattice: int
    x: np.ndarray
    mise: np.ndarray
    intervals: np.ndarray
    exact: np.ndarray


class Panel(NamedTuple):
    title: str
    variable: str
    curves: list[Curve]
    slope: float  # of the grey guide


def draw(panels, path):
    """Markers with bars are measured, and lines join the exact values."""
    figure = Figure(figsize=(9.6, 4), layout="constrained")
    for axes, panel in zip(figure.subplots(1, len(panels)), panels, strict=True):
        labels = list(dict.fromkeys(curve.label for curve in panel.curves))
        for curve in panel.curves:
            colour = COLOURS[labels.index(curve.label)]
            marker, line = STYLES[curve.n_lattice]
            bars = np.abs(curve.intervals.T - curve.mise)
            axes.errorbar(curve.x, curve.mise, bars, fmt=marker, color=colour, ms=3.5)
            axes.plot(curve.x, curve.exact, line, color=colour, linewidth=1)
        axes.set(xscale="log", yscale="log", title=panel.title)
        axes.set(xlabel=panel.variable, ylabel="MISE")
        axes.grid(color="0.92")
        _guide(axes, panel)
    figure.legend(handles=_key(panels[0]), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=90, metadata={"Software": None})


def _guide(axes, panel):
    """A line of the slope that the paper names, from the last curve's first point."""
    curve = panel.curves[-1]
    guide = curve.exact[0] * (curve.x / curve.x[0]) ** panel.slope
    limits = axes.get_ylim()
    label = f"slope {panel.slope:.2g}".replace("-", "−")
    axes.plot(
        curve.x, guide, color="0.7", linewidth=3, alpha=0.5, zorder=0, label=label
    )
    axes.set_ylim(limits)
    axes.legend(frameon=False)


def _key(panel):
    labels = dict.fromkeys(curve.label for curve in panel.curves if curve.label)
    lattices = sorted({curve.n_lattice for curve in panel.curves})
    key = [
        Line2D([], [], color=colour, linewidth=4, label=label)
        for label, colour in zip(labels, COLOURS, strict=False)
    ]
    for n in lattices if len(lattices) > 1 else ():
        key += [
            Line2D(
                [],
                [],
                color="0.3",
                marker=STYLES[n][0],
                ls=STYLES[n][1],
                label=f"N = {n}",
            )
        ]
    return [
        *key,
        Line2D([], [], color="0.3", marker="o", linestyle="", label="measured"),
        Line2D([], [], color="0.3", linewidth=1, label="exact"),
    ]
