"""The subject of a plot: one view of any fitted estimator and the user's rows."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted

from .._estimators.base import BaseDensity
from .._estimators.queries import JointDensity
from .._estimators.table_queries import TableDensity
from .._estimators.wrappers import Chain, NoJacobianError, table_like, unwrap
from .._io.columns import column_positions
from .._io.domain import Domain
from .._io.frames.column import UNSEEN
from .._io.frames.schema import Schema, column_names
from .._io.names import are_default, as_floats, fitted_names, validate_table
from .._model.marginals.discrete import Discrete
from .._model.marginals.recording import Recording
from .._model.model import Model
from .._model.queries.draws import sample_given
from .._model.warp import MixtureWarp
from .._runtime.arrays import Bools, Floats, Ints
from .._utils.validation import check_real

#: An atom within this fraction of a period below the upper bound is moved to the lower
#: bound. It is far above the rounding error of wrapping, and too small to see.
_CUT_TOLERANCE = 1e-9
#: Arguments for validating X. Its rows are only marked and used for ranges, so they may
#: lack values whatever the estimator accepts.
_ALLOW_MISSING = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}


@dataclass(frozen=True, eq=False)
class AtomicColumn:
    """A numeric column with atoms, which are values that have positive probability.

    The fitted `transform` may cut a periodic column at another place than the user's
    bounds do. The methods take and return values within the user's bounds.
    """

    transform: Discrete
    recording: Recording
    domain: Domain  # the user's bounds, for this column alone
    fitted_domain: Domain  # the bounds in which `transform` works

    @property
    def atoms(self) -> Floats:
        """The atoms, rising."""
        return np.sort(_wrap(self.domain, self.transform.atoms))

    @property
    def bin_widths(self) -> Floats:
        """The width of the bin of each of the `atoms`."""
        lower, upper = self.transform.bins
        return (upper - lower)[np.argsort(_wrap(self.domain, self.transform.atoms))]

    @property
    def step(self) -> float:
        """The step of evenly spaced values, or else the median spacing of the atoms."""
        spacings = np.diff(self.transform.atoms)
        return self.transform.step or (np.median(spacings) if len(spacings) else 0.0)

    def snap(self, x: Floats) -> Floats:
        """Move each value that `recording` takes for an atom exactly onto that atom."""
        atoms = self.recording.atom_near(_wrap(self.fitted_domain, x))
        return _wrap(self.domain, np.where(np.isnan(atoms), x, atoms))

    def is_atom(self, x: Floats) -> Bools:
        """Tell for each value whether `recording` takes it for an atom."""
        return np.isin(self.snap(x), self.atoms)

    def values(self, low: float, high: float, max_count: int) -> Floats:
        """Return the values of a discrete column that get a bar, rising.

        These are all its values if there are at most `max_count`, and otherwise those
        from `low` to `high`. The result is empty if those are too many as well.
        """
        atoms = self.transform.atoms
        step = self.transform.step
        if step:  # the values between the atoms have probability too
            first, last = 0.0, np.rint(np.ptp(atoms) / step)
            if last >= max_count and not self.domain.periodic[0]:
                least, greatest = self.transform.support
                first = np.ceil((np.clip(low, least, greatest) - atoms[0]) / step)
                last = np.floor((np.clip(high, least, greatest) - atoms[0]) / step)
            if last - first >= max_count:
                return np.empty(0)
            atoms = atoms[0] + np.arange(first, last + 1) * step
        atoms = np.sort(_wrap(self.domain, atoms))
        if len(atoms) > max_count:
            atoms = atoms[(low <= atoms) & (atoms <= high)]
        return atoms if len(atoms) <= max_count else np.empty(0)


def atomic_columns(
    model: Model,
) -> tuple[dict[int, AtomicColumn], dict[int, AtomicColumn]]:
    """Find a model's columns with atoms, as two dicts by column position.

    The first has the columns declared discrete. The second has the continuous columns
    with point masses, declared or not.
    """
    discrete: dict[int, AtomicColumn] = {}
    point_masses: dict[int, AtomicColumn] = {}
    warp = model.warp
    transforms = warp.marginals.transforms if isinstance(warp, MixtureWarp) else ()
    for j, transform in enumerate(transforms):
        if not isinstance(transform, Discrete):
            continue
        recording = model.preparation.recordings[j]
        column = AtomicColumn(
            transform,
            recording,
            domain=model.domain.select([j]),
            fitted_domain=warp.domain.select([j]),
        )
        if not recording.is_all_atoms:
            point_masses[j] = column
        elif recording.is_declared:
            discrete[j] = column
    return discrete, point_masses


def _wrap(domain: Domain, x: Floats) -> Floats:
    """Wrap one column's values into [low, high), if it is periodic."""
    x = domain.wrap(x[:, None])[:, 0]
    (low,) = domain.low
    (high,) = domain.high
    if domain.periodic[0]:
        return np.where(high - x < _CUT_TOLERANCE * (high - low), low, x)
    return x


@dataclass(frozen=True, eq=False)
class Subject:
    """The distribution to be drawn, in the same form for every kind of estimator.

    It may be conditional on the values of some columns. Rows are floats, as inside the
    models: labels are codes, and times are seconds.
    """

    domain: Domain
    schema: Schema
    names: tuple[Any, ...] | None
    rows: Floats | None  # the user's X, wrapped into the periods
    given: Floats  # one row, with NaN for the columns that are not given
    # Takes points and their columns' positions. It ignores `given`.
    log_marginal: Callable[[Floats, Ints], Floats]
    sample: Callable[[int, np.random.Generator], Floats] | None = None
    # False if `sample` ignores given values. Every marginal then has a closed form.
    sample_is_conditional: bool = True
    # The log density at the edge of each mass's region, for all columns together.
    score_threshold: Callable[[Floats], Floats] | None = None
    # The declared discrete columns, and those with point masses, declared or not.
    discrete: Mapping[int, AtomicColumn] = field(default_factory=dict)
    point_masses: Mapping[int, AtomicColumn] = field(default_factory=dict)
    # For each datetime column in which the density has cycles, the shortest period.
    periods: Mapping[int, float] = field(default_factory=dict)

    @property
    def free(self) -> Ints:
        """The positions of the columns that are not given."""
        return np.flatnonzero(np.isnan(self.given))

    @property
    def fixed(self) -> Ints:
        """The positions of the columns that are given."""
        return np.flatnonzero(~np.isnan(self.given))

    def name(self, j: int) -> str:
        """Return the name of column j, which is x0, x1, ... if there are no names."""
        return str(self.names[j]) if self.names else f"x{j}"

    def pdf(self, X: Floats, features: Ints) -> Floats:
        """Return the density of the free columns `features`, given the fixed ones.

        X has shape (n_points, len(features)), and the result (n_points,).
        """
        fixed = self.fixed
        known = self.given[None, fixed]
        log_given = self.log_marginal(known, fixed)[0] if len(fixed) else 0.0
        if np.isneginf(log_given):
            raise ValueError(
                "given has density 0, so no conditional distribution exists. Give "
                "values nearer to the fitted rows."
            )
        X = np.hstack([X, known.repeat(len(X), axis=0)])
        return np.exp(self.log_marginal(X, np.append(features, fixed)) - log_given)

    def matching_rows(self) -> Ints:
        """Return the indices of the rows with the given labels and atoms.

        A given continuous value excludes no rows.
        """
        if self.rows is None:
            return np.empty(0, np.int64)
        matches = np.ones(len(self.rows), bool)
        for j in self.fixed:
            value = self.given[[j]]
            atomic = self.point_masses.get(j)
            if atomic is not None and atomic.is_atom(value)[0]:
                matches &= self.rows[:, j] == atomic.snap(value)
            elif self.schema.n_levels[j] or j in self.discrete:
                matches &= self.rows[:, j] == value
        return np.flatnonzero(matches)


def describe(estimator: Any, X: Any, given: Any) -> Subject:
    """Check a fitted estimator, X and `given`, and gather them in a `Subject`."""
    estimator = unwrap(estimator)
    if isinstance(estimator, BaseEstimator):
        check_is_fitted(estimator)
    if not (given is None or isinstance(given, Mapping) or hasattr(given, "to_dict")):
        raise TypeError(f"given must be a dict of values by column; got {given!r}.")
    given = {} if given is None else dict(given)
    names = fitted_names(estimator) or column_names(X)
    names = None if names is None or are_default(names) else names
    if isinstance(estimator, TableDensity):
        return _table_density(estimator, X, given, names)
    if isinstance(estimator, JointDensity):
        return _kernel_density(estimator, X, given, names)
    if not hasattr(estimator, "score_samples"):
        raise TypeError(
            f"estimator needs score_samples, which {type(estimator).__name__} lacks. "
            "Pass a fitted density estimator."
        )
    if given:
        raise ValueError(
            "given needs a KorobovDensity or the KernelDensity of sklearn_kordens, "
            f"not a {type(estimator).__name__}."
        )
    return _generic_estimator(estimator, X, names)


def _table_density(estimator: TableDensity, X: Any, given: Any, names: Any) -> Subject:
    """Build the subject for a `KorobovDensity`, whose columns may be of any kind."""
    model = estimator._fitted
    schema = estimator._schema
    n_jobs = estimator._n_jobs
    row = estimator._given(given)
    discrete, point_masses = atomic_columns(model)
    rows = None
    if X is not None:
        rows = model.domain.wrap(estimator._check_queries(X))
        rows = np.where((rows == UNSEEN) & (schema.n_levels > 0), np.nan, rows)
        for j, column in point_masses.items():
            rows[:, j] = column.snap(rows[:, j])
    conditional = not np.isnan(row).all()
    if conditional:
        sample = partial(sample_given, model, model.evidence(row), n_jobs=n_jobs)
    else:
        sample = partial(model.sample, n_jobs=n_jobs)
    return Subject(
        domain=model.domain,
        schema=schema,
        names=names,
        rows=rows,
        given=model.domain.wrap(row)[0],
        log_marginal=partial(model.log_marginal, n_jobs=n_jobs),
        sample=sample,
        sample_is_conditional=True,
        score_threshold=None if conditional else estimator.score_threshold,
        discrete=discrete,
        point_masses=point_masses,
        periods=model.warp.shortest_periods,
    )


def _kernel_density(estimator: JointDensity, X: Any, given: Any, names: Any) -> Subject:
    """Build the subject for this package's `KernelDensity`.

    Its marginals have a closed form, and its draws ignore `given`.
    """
    model = estimator._fitted
    n_jobs = estimator._n_jobs
    row = np.full(estimator.n_features_in_, np.nan)
    values = [check_real(value, "Each value of given") for value in given.values()]
    if not np.isfinite(values).all():
        raise ValueError(f"given must hold finite values; got {given!r}.")
    row[column_positions("given", list(given), len(row), names)] = values

    def log_marginal(points: Floats, features: Ints) -> Floats:
        if len(features) == len(row):  # every metric allows the joint density
            return model.log_pdf(points[:, np.argsort(features)], n_jobs)
        return model.log_marginal(points, features, n_jobs)

    rows = None
    if X is not None:
        rows = validate_table(estimator, X, reset=False, **_ALLOW_MISSING)
    return Subject(
        domain=model.domain,
        schema=Schema.numeric(len(row)),
        names=names,
        rows=rows,
        given=row,
        log_marginal=log_marginal,
        sample=partial(model.sample, n_jobs=n_jobs),
        sample_is_conditional=not given,
    )


def _generic_estimator(estimator: Any, X: Any, names: Any) -> Subject:
    """Build the subject for any other estimator that has `score_samples`.

    A pipeline's density is put in the units of X by the Jacobian of its steps.
    """
    if X is None:
        raise ValueError(
            f"X is needed to find the range of a {type(estimator).__name__}. "
            "Pass the rows that it was fitted on."
        )
    chain = Chain.of(estimator)
    kinds = set(getattr(chain.final, "feature_kinds_", ()))
    if kinds & {"categorical", "discrete", "mixed"}:
        raise ValueError(
            "A pipeline that ends in labels, discrete values or point masses cannot be "
            "drawn. Plot its last step, with the transformed rows."
        )
    if isinstance(estimator, BaseDensity):
        validate_table(estimator, X, reset=False, skip_check_array=True)
    rows = check_array(as_floats(X), input_name="X", **_ALLOW_MISSING)
    if np.isnan(rows).all(axis=0).any():
        raise ValueError("X has a column with no values, which gives no range to draw.")

    def as_table(points: Floats) -> Any:
        """Give the points the form of X, if the estimator knows column names."""
        return points if fitted_names(estimator) is None else table_like(X, points)

    def log_marginal(points: Floats, features: Ints) -> Floats:
        table = as_table(points[:, np.argsort(features)])
        logs = np.asarray(estimator.score_samples(table))
        try:
            return logs + chain.log_jacobian(table)
        except NoJacobianError as error:
            message = (
                f"{error} So the plot shows the last step's density, in its units."
            )
            warnings.warn(message, UserWarning, stacklevel=2)
            return logs

    n_columns = rows.shape[1]
    domain = _accepted_domain(lambda points: chain.transform(as_table(points)), rows)
    none_given = np.full(n_columns, np.nan)
    return Subject(
        domain, Schema.numeric(n_columns), names, rows, none_given, log_marginal
    )


def _accepted_domain(transform: Callable[[Floats], Any], rows: Floats) -> Domain:
    """Return the domain on which a pipeline's steps can be evaluated.

    Each side of each column is probed one range beyond the rows. If `transform` fails
    there, as a logarithm does below 0, that side ends at the last row. Otherwise it is
    unbounded.
    """
    low, high = np.nanmin(rows, axis=0), np.nanmax(rows, axis=0)
    span = high - low
    centre = np.nanmedian(rows, axis=0)
    for ends, sign in (low, -1), (high, 1):
        for j in range(len(span)):
            probe = centre.copy()
            probe[j] = ends[j] + sign * span[j]
            if _is_accepted(transform, probe):
                ends[j] = sign * np.inf
    return Domain(low, high, periodic=np.zeros(len(span), bool))


def _is_accepted(transform: Callable[[Floats], Any], row: Floats) -> bool:
    """Tell whether `transform` takes one row, and gives finite values for it."""
    try:
        with np.errstate(all="ignore"):
            check_array(transform(row[None]), accept_sparse=True, dtype=None)
    except ValueError:
        return False
    return True
