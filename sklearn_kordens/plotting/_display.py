"""The public display: it checks the arguments, and keeps what was computed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import comb, isqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._io.columns import column_positions
from .._io.frames.schema import read
from .._runtime.arrays import Floats, Ints
from .._runtime.extras import require
from .._runtime.seeds import Seed, as_generator
from .._utils.validation import check_count, check_draws
from ._grids import CORNER_MASSES, MAX_BARS, Densities, evaluate, thresholds_from_grid
from ._painter import Painter, given_axes, new_axes
from ._scale import Scale, as_typed, fit_labels_to_layout
from ._shapes import MAX_MARKS, for_kept_rows
from ._subject import Subject, describe

#: The default number of nodes for one column: smooth at the size of a figure.
_CURVE_NODES = 401
#: The default number of nodes on each axis for several columns. It is lower than a
#: curve's, because a map has the square of this many nodes.
_MAP_NODES = 121
#: The default number of draws is `_DRAWN_VALUES` / n_features, within these limits.
_DRAWN_VALUES = 2**21
_MIN_DRAWS = 30_000
_MAX_DRAWS = 150_000
#: The most columns in a corner plot. With more, the panels are too small to read and
#: take long to draw.
_MAX_COLUMNS = 20
#: The most nodes in all the panels together. Their values take 512 MiB.
_MAX_TOTAL_NODES = 2**26


class DensityDisplay:
    """A picture of a fitted density: a curve, a polar plot, a contour map or a corner.

    Create it with :meth:`from_estimator`. It needs matplotlib, from the extra ``plot``.

    Parameters
    ----------
    grid_values : list of ndarray
        The rising grid of each column that is shown. From :meth:`from_estimator` it
        may hold labels or times, and a column's point masses follow its grid.
    densities : dict
        Values on the grids. ``densities[i,]`` belongs to ``grid_values[i]``, and
        ``densities[i, j]``, with i < j, has that grid along its first axis. One column
        needs the first kind, two need the second, and more need both. Labels, discrete
        values and point masses count by probability, as in `pdf`.
    feature_names : list of str
        The label of each column.
    periodic : list of bool
        Whether each column's grid is one period, with both its ends.
    data : ndarray of shape (n_samples, len(grid_values)), default=None
        The rows that ``show_data=True`` marks. A label is its place in `grid_values`,
        and a time is in seconds.

    Attributes
    ----------
    figure_ : matplotlib.figure.Figure
        The figure that was drawn on.
    ax_ : matplotlib.axes.Axes or None
        The axes that were drawn on; None for a corner plot.
    axes_ : ndarray of matplotlib.axes.Axes
        All the axes: of shape (k, k) for a corner plot of k columns, or else (1, 1).
    thresholds_ : dict
        For each key of `densities` that was drawn with regions, the density above
        which each region lies, from the smallest `mass` to the largest.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kordens import DensityDisplay, KorobovDensity
    >>> hours = np.random.default_rng(0).normal(23, 2, size=(500, 1)) % 24
    >>> density = KorobovDensity(periodic=True, bounds=(0, 24)).fit(hours)
    >>> display = DensityDisplay.from_estimator(density, hours, show_data=True)
    >>> display.ax_.name
    'polar'
    >>> display.plot(kind="curve").ax_.get_xlabel()
    'x0'
    """

    __module__ = "sklearn_kordens"
    # `from_estimator` sets these. The defaults serve a display that is built directly.
    _scales: Sequence[Scale] = ()
    _masses: Floats | None = None  # None unless `mass` was passed
    _thresholds: Densities | None = None
    # The indices in X of the rows in `data`, and the number of rows in X.
    _kept: tuple[Ints, int] = (np.empty(0, np.int64), 0)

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
        given: Mapping[Any, Any] | None = None,
        mass: ArrayLike | None = None,
        grid_resolution: int | None = None,
        n_samples: int | None = None,
        random_state: Seed = 0,
        ax: Any = None,
        **kwargs: Any,
    ) -> "DensityDisplay":
        """Compute the density of some columns on a grid, and draw it.

        Parameters
        ----------
        estimator : fitted estimator
            A `KorobovDensity` or `KernelDensity`, also inside a search or a
            `FrozenEstimator`. Any other estimator with `score_samples` serves too,
            given X, if it has one or two columns and all are shown.
        X : array-like or data frame of shape (n_rows, n_features), default=None
            Rows with all the columns, which may lack values. The axes cover their bulk,
            and at most 2,000 of them are kept for `show_data`.
        features : int, str, or list of them, default=None
            The columns to show, by position or name, at most 20. None shows all that
            are not given. A column may have up to 60 labels.
        given : dict, default=None
            A value for each of some other columns, by name or position: the plot is of
            the conditional density. Rows of X with other labels or discrete values
            than the given ones are left out.
        mass : float or list of float, default=None
            Shade the smallest region that holds each of these probabilities. By
            default only the maps of a corner plot have regions: 0.2, 0.5, 0.8 and 0.95.
        grid_resolution : int, default=None
            The nodes on each axis: by default 401 for one column, and 121 for more.
        n_samples : int, default=None
            The draws behind a marginal. More give a sharper picture. By default they
            are 150,000, and down to 30,000 for a wide table.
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
        A plot of all the one or two columns that are not given shows `pdf` or
        `conditional_pdf` itself. Any other shows a histogram of draws from `sample`,
        since `marginal_pdf` takes an integral for each node. The histogram is smoothed
        by a kernel that wraps around a period and is reflected at bounds. Its bandwidth
        is chosen on held-out draws, and is wider where the draws are sparse.
        """
        require("matplotlib", extra="plot")
        subject = describe(estimator, X, given)
        rng = as_generator(random_state)
        shown = _check_features(subject, features)
        asked = None if mass is None else _check_masses(mass)
        masses = np.array(CORNER_MASSES) if asked is None and len(shown) > 2 else asked
        resolution = _check_resolution(grid_resolution, len(shown))
        n_draws = _check_n_samples(n_samples, len(subject.given))
        picture = evaluate(subject, shown, masses, resolution, n_draws, rng)
        rows = subject.rows
        kept = subject.matching_rows()
        if len(kept) > MAX_MARKS:
            kept = rng.choice(kept, MAX_MARKS, replace=False)
        display = cls(
            grid_values=_grid_values(picture.scales),
            densities=picture.densities,
            feature_names=[scale.name for scale in picture.scales],
            periodic=subject.domain.periodic[shown].tolist(),
            data=None if rows is None else rows[np.ix_(kept, shown)],
        )
        display._scales = picture.scales
        display._masses = asked
        display._thresholds = picture.thresholds
        n_rows = 0 if rows is None else len(rows)
        display._kept = (kept, n_rows)
        return display.plot(ax, **kwargs)

    def plot(
        self,
        ax: Any = None,
        *,
        kind: str = "auto",
        show_data: bool = False,
        band: Any = None,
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
            In each kind, labels and discrete values give bars, violins or squares.
        show_data : bool, default=False
            Whether to mark the rows.
        band : sklearn.utils.Bunch, default=None
            A result of :func:`~sklearn_kordens.inference.confidence_band`, to draw
            about the curve of one continuous column. The area under the curve is then
            left blank, unless `mass` shades it.
        line_kw, contour_kw, scatter_kw : dict, default=None
            Arguments for matplotlib's `plot`, `contourf` and `scatter`. Those of
            `scatter` may have one value for each row of X. With `levels` or `norm`,
            a map has those shades in place of regions.

        Returns
        -------
        DensityDisplay
            This display.
        """
        kind = self._kind(kind, ax)
        if show_data and self.data is None:
            raise ValueError("show_data needs rows. Pass X to from_estimator.")
        scales = [self._scale(i) for i in range(len(self.grid_values))]
        edges = None if band is None else _band_edges(band, scales)
        side = len(scales) if kind == "corner" else 1
        axes = new_axes(kind, scales) if ax is None else given_axes(ax, kind, side)
        masses = np.array(CORNER_MASSES) if self._masses is None else self._masses
        self.thresholds_ = self._shown_thresholds(scales, masses, contour_kw or {})
        kept, n_rows = self._kept
        painter = Painter(
            scales=scales,
            densities=self.densities,
            masses=masses,
            thresholds=self.thresholds_,
            data=self.data if show_data else None,
            band=edges,
            line_kw=line_kw or {},
            contour_kw=contour_kw or {},
            scatter_kw=for_kept_rows(scatter_kw or {}, kept, n_rows),
        )
        self.axes_ = axes
        self.figure_ = axes[0, 0].figure
        self.ax_ = None if kind == "corner" else axes[0, 0]
        draw = getattr(painter, kind)
        draw(axes if kind == "corner" else self.ax_)
        fit_labels_to_layout(axes)
        return self

    def _scale(self, i: int) -> Scale:
        """Build column i's scale from the attributes, which the user may have changed.

        A name from the estimator is shown literally. One that the user has set may hold
        matplotlib's mathtext, such as "$x_1$".
        """
        name = self.feature_names[i]
        if i < len(self._scales):
            known = self._scales[i]
            if name == known.name:
                name = as_typed(name)
            if not known.is_continuous_number:
                return replace(known, name=name)
        grid = np.asarray(self.grid_values[i])
        period = (grid[0], grid[-1]) if self.periodic[i] else None
        return Scale(name, grid, period=period)

    def _shown_thresholds(
        self, scales: list[Scale], masses: Floats, contour_kw: Mapping[str, Any]
    ) -> Densities:
        """Return the thresholds of the panels that are to show regions."""
        thresholds = self._thresholds or {}
        if self._thresholds is None and len(scales) > 2:
            # A display that is built directly knows only the probability in view.
            for panel, values in self.densities.items():
                panel_scales = [scales[i] for i in panel]
                thresholds[panel] = thresholds_from_grid(
                    values, panel_scales, masses, in_view=True
                )
        on_curves = self._masses is not None
        on_maps = "levels" not in contour_kw and "norm" not in contour_kw
        return {
            panel: values
            for panel, values in thresholds.items()
            if (on_curves if len(panel) == 1 else on_maps)
        }

    def _kind(self, kind: str, ax: Any) -> str:
        """Check that `kind` suits the columns, and resolve "auto" to a kind."""
        count = len(self.grid_values)
        if count == 1 and self.periodic[0]:
            ax_allows_polar = getattr(ax, "name", "polar") == "polar"
            kinds = ["polar", "curve"] if ax_allows_polar else ["curve", "polar"]
        elif count == 1:
            kinds = ["curve"]
        elif count == 2:
            kinds = ["contour"]
        else:
            kinds = ["corner"]
        if kind not in ("auto", *kinds):
            raise ValueError(
                f"kind must be one of {['auto', *kinds]} here; got {kind!r}. "
                "With features, choose one column for 'curve', one periodic column for "
                "'polar', two for 'contour', or more for 'corner'."
            )
        return kinds[0] if kind == "auto" else kind


def _grid_values(scales: list[Scale]) -> list[Floats]:
    """Return each column's nodes, with labels and times decoded."""
    grid_values = []
    for scale in scales:
        if scale.column.meaning == "number":
            grid_values.append(scale.nodes)
        else:
            grid_values.append(scale.column.decode(scale.nodes))
    return grid_values


def _band_edges(band: Any, scales: list[Scale]) -> Floats:
    """Return the band's points in rising order, and its low and high ends there."""
    columns = read(band.points)
    if len(scales) != 1 or len(columns) != 1 or not len(scales[0].grid):
        raise ValueError(
            "A band is drawn on the curve of one continuous column. Give the same "
            "features to confidence_band and to the display."
        )
    x = scales[0].column.encode(columns[0], scales[0].name)
    edges = np.array([x, band.low, band.high])[:, np.argsort(x)]
    return edges[:, ~np.isin(edges[0], scales[0].atoms)]  # those have probabilities


def _check_features(subject: Subject, features: Any) -> Ints:
    """Return the positions of the columns to show, or raise if they cannot be."""
    shown = subject.free
    n_columns = len(subject.given)
    if features is not None:
        shown = column_positions("features", features, n_columns, subject.names)
    if not len(subject.free):
        raise ValueError("given fixes every column. Leave out the ones to show.")
    if not 1 <= len(shown) <= _MAX_COLUMNS:
        raise ValueError(
            f"A plot shows 1 to {_MAX_COLUMNS} columns, not {len(shown)}. "
            "Choose them with features."
        )
    for j in shown:
        if j in subject.fixed:
            raise ValueError(
                f"Column {subject.name(j)!r} is in both features and given. Drop it "
                "from one of them."
            )
        _check_labels(subject, j)
    return shown


def _check_resolution(resolution: int | None, n_shown: int) -> int:
    """Return the number of nodes on each axis: the default, or the user's, checked."""
    if resolution is None:
        return _CURVE_NODES if n_shown == 1 else _MAP_NODES
    count = check_count(resolution, "grid_resolution", minimum=2)
    n_maps = comb(n_shown, 2)
    limit = isqrt(_MAX_TOTAL_NODES // n_maps) if n_maps else _MAX_TOTAL_NODES
    if count > limit:
        raise ValueError(f"grid_resolution is at most {limit} here; got {count}.")
    return count


def _check_n_samples(n_samples: int | None, n_columns: int) -> int:
    """Return the number of draws: the default, or the user's, checked."""
    if n_samples is None:
        n_samples = int(np.clip(_DRAWN_VALUES // n_columns, _MIN_DRAWS, _MAX_DRAWS))
    return check_draws(check_count(n_samples, "n_samples", minimum=2), n_columns)


def _check_masses(mass: object) -> Floats:
    """Check the `mass` argument, and return its distinct probabilities, rising."""
    masses = np.asarray(mass)
    if (
        masses.dtype.kind != "f"
        or masses.ndim > 1
        or not (masses.size and ((masses > 0) & (masses < 1)).all())
    ):
        raise ValueError(
            "mass must be a probability above 0 and below 1, or a list of them, such "
            f"as [0.68, 0.95]; got {mass!r}."
        )
    return np.unique(masses).astype(np.float64)


def _check_labels(subject: Subject, j: int) -> None:
    """Raise if column j has more labels than a plot can show."""
    if subject.schema.n_levels[j] > MAX_BARS:
        raise ValueError(
            f"Column {subject.name(j)!r} has {subject.schema.n_levels[j]} labels, and "
            f"a plot shows at most {MAX_BARS}. Leave it out of features, pick one "
            "label with given, or pool the rare labels before fitting."
        )
