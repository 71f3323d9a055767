"""The public functions, and the checks on their arguments."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from .._estimators.korobov import KorobovDensity
from .._io.columns import check_domain
from .._io.frames.schema import Schema
from .._runtime.arrays import Floats
from .._runtime.progress import Progress
from .._runtime.seeds import Seed, as_generator
from .._utils.validation import check_count, check_positive, check_real, check_weights
from ._replication import Experiment, run_pair
from ._rules import KnownDensity, Truth, draw_seed
from ._stopping import Stopping


@dataclass(frozen=True)
class MISEResult:
    """A measured mean integrated squared error.

    Attributes
    ----------
    mise : float
        The estimate, which is ``squared_bias + variance``.
    interval : tuple of float
        Its confidence interval, for the error of sampling and of quadrature together.
    squared_bias : float
        ∫(E f − truth)². It is unbiased, so it can fall a little below 0.
    variance : float
        ∫Var f.
    n_replications : int
        The number of samples that were drawn and fitted.
    converged : bool
        Whether the interval became as narrow as was asked.
    """

    __module__ = "sklearn_kordens.mise"

    mise: float
    interval: tuple[float, float]
    squared_bias: float
    variance: float
    n_replications: int
    converged: bool


def mise(
    estimator: Any,
    density: KnownDensity,
    n_samples: int,
    *,
    raw: bool = False,
    rtol: float = 0.1,
    confidence: float = 0.95,
    max_replications: int = 2000,
    n_points: int = 4096,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> MISEResult:
    """Measure E ∫(f − truth)² over the truth's bounds, by fitting fresh samples.

    Parameters
    ----------
    estimator : estimator
        One whose `score_samples` is a log density, or a search or pipeline that ends
        in one. A pipeline's steps must be one-to-one, and their Jacobian is applied.
        Clones are fitted, with a seed for each `random_state` parameter that is None.
        A `FrozenEstimator` is measured as it stands, so its variance is 0.
    density : object
        The truth, such as a class of :mod:`sklearn_kordens.datasets`. It has
        ``pdf(X)``, ``sample(n_samples, random_state)``, `n_features`, and `bounds` as
        `KorobovDensity` takes them, which may be None or infinite.
    n_samples : int
        The number M of rows in each sample.
    raw : bool, default=False
        Whether f is `raw_pdf`, rather than the exponential of `score_samples`.
    rtol : float, default=0.1
        Stop when the interval's whole width is at most this share of the estimate.
    confidence : float, default=0.95
        The level of the interval, which is Student's.
    max_replications : int, default=2000
        The cap, at least 4. Replications run in pairs, at first 16 of them.
    n_points : int, default=4096
        About how many random nodes integrate each pair's error.
    random_state : int, RandomState, Generator or None, default=None
        An int gives the same result for any `n_jobs` and backend.
    n_jobs : int, default=None
        The number of workers on joblib's active backend. Each holds one sample.
    verbose : int, default=0
        If positive, print the progress.

    Returns
    -------
    MISEResult
        If the cap was reached, `converged` is False and a warning says so.

    Examples
    --------
    >>> from sklearn.neighbors import KernelDensity
    >>> from sklearn_kordens.datasets import VonMisesMixture
    >>> from sklearn_kordens.mise import mise
    >>> wide = KernelDensity(bandwidth=0.2)
    >>> result = mise(wide, VonMisesMixture(2), 100, n_points=256, random_state=0)
    >>> result.converged, result.squared_bias > result.variance
    (True, True)
    """
    if not isinstance(raw, bool | np.bool_):
        raise ValueError(f"raw must be True or False; got {raw!r}.")
    experiment = _experiment(
        estimator, density, n_samples, n_points, random_state, raw=bool(raw), lams=None
    )
    stopping = _stopping(rtol, confidence, max_replications)
    (result,) = _measure(experiment, stopping, n_jobs, verbose)
    return result


def mise_path(
    estimator: KorobovDensity,
    density: KnownDensity,
    n_samples: int,
    lams: ArrayLike,
    *,
    rtol: float = 0.1,
    confidence: float = 0.95,
    max_replications: int = 2000,
    n_points: int = 4096,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> list[MISEResult]:
    """Measure the MISE of `raw_pdf` for many λ, with one fit to each sample.

    The sums b over the rows serve every λ. Replications go on until every interval is
    narrow enough.

    Parameters
    ----------
    estimator : KorobovDensity
        Its automatic choices are made once for each sample, at its own `lam`.
    density, n_samples
        As for `mise`.
    lams : array-like of shape (n_lams,)
        The values λ > 0.
    rtol, confidence, max_replications, n_points, random_state, n_jobs, verbose
        As for `mise`.

    Returns
    -------
    list of MISEResult
        One for each λ. They share their samples, so their errors are correlated.

    Examples
    --------
    >>> from sklearn_kordens import KorobovDensity
    >>> from sklearn_kordens.datasets import PaperDensity
    >>> from sklearn_kordens.mise import mise_path
    >>> estimator = KorobovDensity(
    ...     lam=1, alpha=4, gamma=0.1, n_lattice=11,
    ...     periodic=True, bounds=(0, 1), warp=False, fit_intercept=False,
    ... )
    >>> path = mise_path(estimator, PaperDensity(2), 10_000, [1, 0.1], random_state=0)
    >>> [round(result.mise, 2) for result in path]
    [0.25, 0.01]
    """
    if not isinstance(estimator, KorobovDensity):
        raise TypeError(
            f"estimator must be a KorobovDensity, whose sums serve every lam; got "
            f"{type(estimator).__name__}. Call mise for each value instead."
        )
    values = check_weights(lams, "lams", ndim=1)
    if not values.all():
        raise ValueError(f"lams must all be above 0; got {lams!r}.")
    experiment = _experiment(
        estimator, density, n_samples, n_points, random_state, raw=True, lams=values
    )
    stopping = _stopping(rtol, confidence, max_replications)
    return _measure(experiment, stopping, n_jobs, verbose)


def _experiment(
    estimator: Any,
    density: KnownDensity,
    n_samples: int,
    n_points: int,
    random_state: Seed,
    *,
    raw: bool,
    lams: Floats | None,
) -> Experiment:
    """Check the arguments that define a replication, and draw the study's seed."""
    _check_instance(estimator, "estimator", ("fit", "get_params", "score_samples"))
    _check_instance(density, "density", ("pdf", "sample", "n_features", "bounds"))
    n_columns = check_count(density.n_features, "density.n_features")
    schema = Schema.numeric(n_columns)
    domain = check_domain(
        periodic=False, bounds=density.bounds, schema=schema, names=None
    )
    truth = Truth(density, domain)
    n_samples = check_count(n_samples, "n_samples")
    n_points = check_count(n_points, "n_points")
    seed = draw_seed(as_generator(random_state))
    return Experiment(estimator, truth, n_samples, raw, lams, n_points, seed)


def _check_instance(value: Any, name: str, needs: tuple[str, ...]) -> None:
    """Raise unless the argument `name` is an instance with the attributes `needs`."""
    if isinstance(value, type) or not all(hasattr(value, need) for need in needs):
        raise TypeError(
            f"{name} must be an instance with {', '.join(needs)}; got {value!r}."
        )


def _stopping(rtol: float, confidence: float, max_replications: int) -> Stopping:
    """Check the arguments that end a study, and return its stopping rule."""
    if not 0 < check_real(confidence, "confidence") < 1:
        raise ValueError(
            f"confidence must be between 0 and 1, such as 0.95; got {confidence}."
        )
    max_pairs = check_count(max_replications, "max_replications", minimum=4) // 2
    return Stopping(check_positive(rtol, "rtol"), float(confidence), max_pairs)


def _measure(
    experiment: Experiment, stopping: Stopping, n_jobs: int | None, verbose: int
) -> list[MISEResult]:
    """Run the study and return a result for each λ. Warn if the cap cut it short."""
    progress = Progress("mise", verbose)
    with progress.listening():
        pairs = stopping.replicate(partial(run_pair, experiment), n_jobs, progress)
    half_widths = stopping.half_widths(pairs).tolist()
    width_ratios = stopping.width_ratios(pairs)
    if width_ratios.max() > 1:
        warnings.warn(
            f"At the cap of {2 * len(pairs)} replications, the interval is still "
            f"{width_ratios.max() * stopping.rtol:.1%} of the estimate. Raise "
            "max_replications, n_points or rtol.",
            ConvergenceWarning,
            stacklevel=3,
        )
    results = []
    for i, (squared_bias, variance) in enumerate(pairs.mean(axis=0).tolist()):
        total = squared_bias + variance
        result = MISEResult(
            mise=total,
            interval=(max(total - half_widths[i], 0.0), total + half_widths[i]),
            squared_bias=squared_bias,
            variance=variance,
            n_replications=2 * len(pairs),
            converged=bool(width_ratios[i] <= 1),
        )
        results.append(result)
    return results
