"""The public display: it checks the arguments, and finds the axes to draw on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._estimators.columns import column_positions
from .._runtime.arrays import Floats
from .._runtime.extras import require
from .._runtime.seeds import Seed, as_generator
from .._utils.validation import check_count
from ._grids import Densities, evaluate
from ._painter import Column, Painter
from ._subject import describe

# Nodes on an axis, for one column and for more: smooth at the size of a figure.
_CURVE_NODES, _MAP_NODES = 401, 121
# More marks than this would bury the density, and slow the drawing.
_MOST_MARKS = 2000
# Beyond this, a corner plot's panels are too small to read and take long to draw.
_MOST_COLUMNS = 20
# The side of a corner plot's panel in inches: just enough for five labels.
_PANEL_INCHES = 1.5


class DensityDisplay:
    """A picture of a fitted density: a curve, a polar plot, a contour map or a corner.

    Create it with :meth:`from_estimator`. It needs matplotlib, from the extra ``plot``.

    Parameters
    ----------
    grid_values : list of ndarray
        The rising grid of each column that is shown.
    densities : dict
        Values on the grids. ``densities[i,]`` belongs to ``grid_values[i]``, and
        ``densities[i, j]``, with i < j, has that grid along its first axis. One column
        needs the first kind, two need the second, and more need both.
    feature_names : list of str
        The label of each column.
    periodic : list of bool
        Whether each column's grid is one period, with both its ends.
    data : ndarray of shape (n_samples, len(grid_values)), default=None
        The rows that ``show_data=True`` marks.

    Attributes
    ----------
    figure_ : matplotlib.figure.Figure
        The figure that was drawn on.
    ax_ : matplotlib.axes.Axes or None
        The axes that were drawn on; None for a corner plot.
    axes_ : ndarray of matplotlib.axes.Axes
        All the axes: of shape (k, k) for a corner plot of k columns, or else (1, 1).

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kordens import KorobovDensity
    >>> from sklearn_kordens import DensityDisplay
    >>> hours = np.random.default_rng(0).normal(23, 2, size=(500, 1)) % 24
    >>> density = KorobovDensity(periodic=True, bounds=(0, 24)).fit(hours)
    >>> display = DensityDisplay.from_estimator(density, hours, show_data=True)
    >>> display.ax_.name
    'polar'
    >>> display.plot(kind="curve").ax_.get_xlabel()
    'x0'
    """

    __module__ = "sklearn_kordens"

    def __init__(
        self,
        *,
        grid_values: Sequence[Floats],
        densities: Densities,
        feature_names: Sequence[str],
        periodic: Sequence[bool],
        data: Floats | None = None,
    ) -> None:
        self.grid_values = grid_values
        self.densities = densities
        self.feature_names = feature_names
        self.periodic = periodic
        self.data = data

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike | None = None,
        *,
        features: Any = None,
        grid_resolution: int | None = None,
        n_samples: int = 30_000,
        random_state: Seed = 0,
        ax: Any = None,
        **kwargs: Any,
    ) -> "DensityDisplay":
        """Compute the density of some columns on a grid, and draw it.

        Parameters
        ----------
        estimator : fitted estimator
            A `KorobovDensity` or `KernelDensity`, or a search that found one. Any other
            estimator with `score_samples` serves too, given X, if it has one or two
            columns and all are shown.
        X : array-like of shape (n_rows, n_features), default=None
            Rows with all the columns. The axes cover their bulk, and at most 2,000 of
            them are kept for `show_data`.
        features : int, str, or list of them, default=None
            The columns to show, by position or name, at most 20. None shows all.
        grid_resolution : int, default=None
            The nodes on each axis: by default 401 for one column, and 121 for more.
        n_samples : int, default=30_000
            The draws behind a marginal. More give a sharper and less noisy picture.
        random_state : int, RandomState, Generator or None, default=0
            Seeds the draws, and the choice of the rows to keep.
        ax : matplotlib.axes.Axes or array of them, default=None
            Where to draw, as in :meth:`plot`.
        **kwargs
            The other arguments of :meth:`plot`, such as `kind` and `show_data`.

        Returns
        -------
        DensityDisplay
            The display, drawn.

        Notes
        -----
        A plot of all of a model's one or two columns shows `pdf` itself. Any other
        shows a histogram of draws from `sample`, since `marginal_pdf` takes an integral
        for each node. The histogram is smoothed across seams and reflected at bounds,
        with a width chosen on held-out draws, and wider where the draws are sparse.
        """
        require("matplotlib", extra="plot")
        subject, rng = describe(estimator, X), as_generator(random_state)
        n_columns = len(subject.domain.low)
        features = range(n_columns) if features is None else features
        shown = column_positions("features", features, n_columns, subject.names)
        if not 1 <= len(shown) <= _MOST_COLUMNS:
            raise ValueError(
                f"A plot shows 1 to {_MOST_COLUMNS} columns, not {len(shown)}. "
                "Choose them with features."
            )
        if grid_resolution is None:
            grid_resolution = _CURVE_NODES if len(shown) == 1 else _MAP_NODES
        grids, densities = evaluate(
            subject,
            shown,
            check_count(grid_resolution, "grid_resolution", minimum=2),
            check_count(n_samples, "n_samples", minimum=2),
            rng,
        )
        rows = subject.rows
        if rows is not None and len(rows) > _MOST_MARKS:
            rows = rows[rng.choice(len(rows), _MOST_MARKS, replace=False)]
        display = cls(
            grid_values=grids,
            densities=densities,
            feature_names=[
                subject.names[j] if subject.names else f"x{j}" for j in shown
            ],
            periodic=subject.domain.periodic[shown].tolist(),
            data=None if rows is None else rows[:, shown],
        )
        return display.plot(ax, **kwargs)

    def plot(
        self,
        ax: Any = None,
        *,
        kind: str = "auto",
        show_data: bool = False,
        line_kw: Mapping[str, Any] | None = None,
        contour_kw: Mapping[str, Any] | None = None,
        scatter_kw: Mapping[str, Any] | None = None,
    ) -> "DensityDisplay":
        """Draw the computed values.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, default=None
            Where to draw; by default, on a new figure. A corner plot of k columns takes
            an array of shape (k, k), or one subplot, which its panels replace.
        kind : {"auto", "curve", "polar", "contour", "corner"}, default="auto"
            One column gives a curve, two a contour map, and more a corner plot. One
            periodic column gives a polar plot, unless `kind` or `ax` asks for a curve.
        show_data : bool, default=False
            Whether to mark the rows.
        line_kw, contour_kw, scatter_kw : dict, default=None
            Arguments for matplotlib's `plot`, `contourf` and `scatter`.

        Returns
        -------
        DensityDisplay
            This display.
        """
        kind = self._kind(kind, ax)
        if show_data and self.data is None:
            raise ValueError("show_data needs rows. Pass X to from_estimator.")
        side = len(self.grid_values) if kind == "corner" else 1
        axes = _new_axes(kind, side) if ax is None else _given_axes(ax, kind, side)
        columns = zip(self.feature_names, self.grid_values, self.periodic, strict=True)
        painter = Painter(
            [Column(*column) for column in columns],
            self.densities,
            self.data if show_data else None,
            line_kw or {},
            contour_kw or {},
            scatter_kw or {},
        )
        self.axes_, self.figure_ = axes, axes[0, 0].figure
        self.ax_ = None if kind == "corner" else axes[0, 0]
        getattr(painter, kind)(axes if kind == "corner" else self.ax_)
        return self

    def _kind(self, kind: str, ax: Any) -> str:
        count = len(self.grid_values)
        kinds = {1: ["curve"], 2: ["contour"]}.get(count, ["corner"])
        if count == 1 and self.periodic[0]:
            kinds.insert(0 if getattr(ax, "name", "polar") == "polar" else 1, "polar")
        if kind not in ("auto", *kinds):
            raise ValueError(
                f"kind must be one of {['auto', *kinds]} here; got {kind!r}. "
                "With features, choose one column for 'curve', one periodic column for "
                "'polar', two for 'contour', or more for 'corner'."
            )
        return kinds[0] if kind == "auto" else kind


def _new_axes(kind: str, side: int) -> Any:
    pyplot = require("matplotlib.pyplot", extra="plot")
    size = [1 + _PANEL_INCHES * side] * 2 if kind == "corner" else None
    figure = pyplot.figure(figsize=size, layout="constrained")
    projection = "polar" if kind == "polar" else None
    return figure.subplots(
        side, side, squeeze=False, subplot_kw={"projection": projection}
    )


def _given_axes(ax: Any, kind: str, side: int) -> Any:
    axes_type = require("matplotlib.axes", extra="plot").Axes
    if side > 1 and isinstance(ax, axes_type) and ax.get_subplotspec() is not None:
        panels = ax.get_subplotspec().subgridspec(side, side).subplots()
        ax.remove()
        return panels
    axes = np.atleast_2d(np.asarray(ax, dtype=object))
    if axes.shape != (side, side) or not all(
        isinstance(a, axes_type) for a in axes.flat
    ):
        wanted = f"a subplot or {side} × {side} axes" if side > 1 else "one Axes"
        raise ValueError(f"ax must be {wanted} for a {kind} plot; got {ax!r}.")
    if (axes[0, 0].name == "polar") != (kind == "polar"):
        raise ValueError(
            f"ax does not suit a {kind} plot. Create it with projection='polar' for a "
            "polar plot, and for no other kind."
        )
    return axes
