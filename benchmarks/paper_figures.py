"""The drawing of the figures that `paper.py` measures."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sklearn_kordens.mise import MISEDisplay

# Colours that stay apart for colour-blind readers, and a marker and a line for each N.
COLOURS = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"
STYLES = {5: ("^", ":"), 7: ("s", "--"), 11: ("o", "-")}


class Curve(NamedTuple):
    label: str
    n_lattice: int
    x: list  # the values of M, or of λ
    results: list
    exact: list

    @property
    def mise(self):
        return np.array([result.mise for result in self.results])


def draw_by_size(panels, path):
    """`panels` has the curves and the paper's rate, by title. Markers in bands are
    measured, and lines join the exact values."""
    figure = Figure(figsize=(9.6, 4), layout="constrained")
    for axes, title in zip(figure.subplots(1, len(panels)), panels, strict=True):
        curves, rate = panels[title]
        labels = list(dict.fromkeys(curve.label for curve in curves))
        for curve in curves:
            colour = COLOURS[labels.index(curve.label)]
            marker, line = STYLES[curve.n_lattice]
            display = MISEDisplay(n_samples=curve.x, results=curve.results).plot(
                axes,
                rate=rate if curve is curves[-1] else None,
                line_kw={"color": colour, "marker": marker, "ms": 3.5, "ls": ""},
            )
            axes.plot(curve.x, curve.exact, line, color=colour, linewidth=1)
        axes.set(title=title, xlabel="M")
        axes.set_ylim(bottom=min(min(curve.exact) for curve in curves) / 2)
        axes.legend(handles=[display.rate_line_], frameon=False)
    _save(figure, curves, path)


def draw_by_lam(panels, path):
    """`panels` has one curve for each title."""
    figure = Figure(figsize=(9.6, 4), layout="constrained")
    for axes, title in zip(figure.subplots(1, len(panels)), panels, strict=True):
        curve = panels[title]
        low, high = np.transpose([result.interval for result in curve.results])
        axes.loglog(curve.x, curve.mise, "o", color=COLOURS[0], ms=3.5)
        axes.fill_between(curve.x, low, high, color=COLOURS[0], alpha=0.2, linewidth=0)
        axes.plot(curve.x, curve.exact, color=COLOURS[0], linewidth=1)
        axes.set(title=title, xlabel="λ", ylabel="MISE", ylim=axes.get_ylim())
        square = curve.exact[0] * np.square(curve.x)
        axes.plot(curve.x, square, "--", color="0.5", label="slope 2")
        axes.legend(frameon=False)
    _save(figure, [curve], path)


def _save(figure, curves, path):
    figure.legend(handles=_key(curves), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=90, metadata={"Software": None})


def _key(curves):
    labels = dict.fromkeys(curve.label for curve in curves if curve.label)
    lattices = sorted({curve.n_lattice for curve in curves})
    key = [
        Line2D([], [], color=colour, linewidth=4, label=label)
        for label, colour in zip(labels, COLOURS, strict=False)
    ]
    for n in lattices if len(lattices) > 1 else ():
        marker, line = STYLES[n]
        key.append(
            Line2D([], [], color="0.3", marker=marker, ls=line, label=f"N = {n}")
        )
    return [
        *key,
        Line2D([], [], color="0.3", marker="o", linestyle="", label="measured"),
        Line2D([], [], color="0.3", linewidth=1, label="exact"),
    ]
