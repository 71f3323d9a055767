"""The parameters of `KorobovDensity`, checked and resolved for the columns at hand."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from .._io.cache import Cache
from .._io.checks import check_n_jobs, is_word
from .._io.columns import check_domain, column_mask, column_positions
from .._io.domain import Domain
from .._io.frames.schema import Schema
from .._learn.rows.ties import Declaration
from .._learn.settings import Reference, ReferenceKind, Settings
from .._runtime.arrays import Floats
from .._runtime.caller import warn_caller
from .._runtime.progress import Progress
from .._utils.validation import check_count
from .kernel_parameters import has_weights_object, kernel_settings

#: How a message names the setting behind each kind of reference but the default.
_SETTING_OF_KIND = {
    "uniform": "warp=False",
    "marginal": "warp='marginal'",
    "kde": "A bandwidth",
}


def resolve(
    parameters: Mapping[str, Any],
    schema: Schema,
    names: Any,
    estimator: Any = None,
    context: Any = None,
) -> Settings:
    """Validate the estimator's parameters against `schema`, and return `Settings`.

    The `estimator` and its callback `context` are for the progress reports.
    """
    n_columns = len(schema.columns)
    reference = _reference(parameters, n_columns)
    n_jobs = check_n_jobs(parameters["n_jobs"])
    verbose = parameters["verbose"]
    if not isinstance(verbose, Integral | np.bool_) or verbose < 0:
        raise ValueError(f"verbose must be an integer >= 0; got {verbose!r}.")
    kernel = kernel_settings(parameters, n_columns)

    domain = check_domain(parameters["periodic"], parameters["bounds"], schema, names)
    declarations = _declarations(parameters["discrete"], schema, domain, names)
    obstacle = only_continuous(parameters)
    if obstacle:
        _check_continuous(schema, declarations, obstacle)
    unbounded = np.flatnonzero(np.isinf(domain.high - domain.low))
    if len(unbounded) and reference.kind == "uniform":
        raise ValueError(
            f"warp=False needs finite bounds, which column {unbounded[0]} lacks. "
            "Give bounds for every column, or use warp='marginal' or warp=True."
        )
    return Settings(
        domain=domain,
        names=tuple(map(schema.name, range(n_columns))),
        n_levels=schema.n_levels,
        zones=tuple(
            (column.time_zone or "UTC") if column.meaning == "datetime" else None
            for column in schema.columns
        ),
        declarations=None if obstacle else declarations,
        kernel=kernel,
        reference=reference,
        n_jobs=n_jobs,
        progress=Progress("KorobovDensity", int(verbose), estimator, context),
        cache=Cache.of(parameters["memory"]),
    )


def _reference_kind(parameters: Mapping[str, Any]) -> ReferenceKind:
    """The kind of reference that is asked for. It raises nothing, since scikit-learn
    asks for an estimator's tags before its parameters are checked."""
    warp = parameters["warp"]
    if isinstance(warp, bool | np.bool_) and not warp:
        return "uniform"
    if is_word(warp, "marginal"):
        return "marginal"
    return "mixture" if parameters["bandwidth"] is None else "kde"


def _reference(parameters: Mapping[str, Any], n_columns: int) -> Reference:
    """Validate `warp`, `bandwidth` and `max_components`."""
    warp = parameters["warp"]
    if not (isinstance(warp, bool | np.bool_) or is_word(warp, "marginal")):
        raise ValueError(f"warp must be True or False, or 'marginal'; got {warp!r}.")
    kind = _reference_kind(parameters)
    if kind == "marginal" and parameters["bandwidth"] is not None:
        raise ValueError(
            "A bandwidth makes the reference a KDE, and warp='marginal' makes it the "
            "product of the marginals. Give only one of the two."
        )
    bandwidth = check_bandwidth(parameters["bandwidth"], n_columns)
    limit = parameters["max_components"]
    max_components = np.inf if limit is None else check_count(limit, "max_components")
    return Reference(kind, bandwidth, max_components)


def warn_of_unused_limit(parameters: Mapping[str, Any]) -> None:
    """Warn if `max_components` is given beside a reference that has no components."""
    kind = _reference_kind(parameters)
    if parameters["max_components"] is not None and kind in ("uniform", "marginal"):
        warn_caller(
            f"max_components has no effect with {_SETTING_OF_KIND[kind]}, which fits "
            "no mixture. Leave out one of the two."
        )


def _check_continuous(
    schema: Schema, declarations: tuple[Declaration, ...], obstacle: str
) -> None:
    """Raise at a column of labels or discrete values, which `obstacle` rules out."""
    for j, declared in enumerate(declarations):
        if schema.n_levels[j] or declared is not None:
            kind = "categorical" if schema.n_levels[j] else "discrete"
            raise ValueError(
                f"{obstacle} needs continuous columns, but column "
                f"{schema.name(j)!r} is {kind}. Drop that column, or leave that "
                "setting at its default."
            )


def check_unchanged(before: Any, now: Any) -> None:
    """Raise if any parameter but λ has changed within a stream.

    `before` and `now` are sequences of (name, value) pairs, and `before` may be None.
    """
    for (name, old), (_, new) in zip(before or now, now, strict=True):
        if name != "lam" and not _equal(old, new):
            raise ValueError(
                f"{name} has changed from {old!r} to {new!r} since the fit, which "
                "partial_fit carries on. Call fit to start again."
            )


def _equal(old: Any, new: Any) -> bool:
    """Whether two parameter values are equal, looking inside dicts and sequences."""
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return old.keys() == new.keys() and all(_equal(old[k], new[k]) for k in old)
    if all(np.iterable(v) and not isinstance(v, str | Mapping) for v in (old, new)):
        return len(old) == len(new) and all(map(_equal, old, new))
    has_array = any(isinstance(v, np.ndarray) and v.ndim for v in (old, new))
    return not has_array and bool(old == new)


def allows_nan(parameters: Mapping[str, Any]) -> bool:
    """Whether rows may have missing values, which only the learnt mixture can fit."""
    return _reference_kind(parameters) == "mixture"


def only_continuous(parameters: Mapping[str, Any]) -> str | None:
    """Name the setting, if any, that rules out labels and discrete columns."""
    kind = _reference_kind(parameters)
    if kind != "mixture":
        return _SETTING_OF_KIND[kind]
    if has_weights_object(parameters):
        return "A weights object for gamma"
    return None


def _declarations(
    discrete: Any, schema: Schema, domain: Domain, names: Any
) -> tuple[Declaration, ...]:
    """Validate `discrete`, and return what it declares for each column.

    That is None, "auto", "all", or an array of the values that are point masses.
    """
    n_columns = len(schema.columns)
    declarations: list[Declaration] = [None] * n_columns
    if is_word(discrete, "auto"):
        declarations = ["auto"] * n_columns
    elif isinstance(discrete, Mapping):
        positions = column_positions("discrete", list(discrete), n_columns, names)
        for j, values in zip(positions, discrete.values(), strict=True):
            is_list = np.iterable(values) and not isinstance(values, str)
            listed = values if is_list else [values]
            masses = np.array([schema.encode_value(j, value) for value in listed])
            masses = schema.columns[j].at_own_precision(masses)
            if not len(masses) or not np.isfinite(masses).all() or schema.n_levels[j]:
                raise ValueError(
                    "discrete must map numeric columns to lists of finite values; got "
                    f"{values!r} for column {schema.name(j)!r}."
                )
            if domain.periodic[j]:
                rows = np.outer(masses, np.ones(n_columns))
                masses = domain.wrap(rows)[:, j]
            if masses.min() < domain.low[j] or masses.max() > domain.high[j]:
                raise ValueError(
                    f"discrete has a value outside its bounds for column "
                    f"{schema.name(j)!r}."
                )
            declarations[j] = masses
    elif discrete is not None:
        mask = column_mask("discrete", discrete, n_columns, names)
        declarations = ["all" if chosen else None for chosen in mask]
    return tuple(declarations)


def check_bandwidth(bandwidth: Any, n_columns: int) -> Floats | str | None:
    """Validate `bandwidth`, and return None, a rule's name or each column's width."""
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
