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
from ._rules import Truth, draw_seed
from ._scipy import as_known_density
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
    density: Any,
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
        The truth: a frozen distribution of SciPy's, such as ``scipy.stats.beta(2, 3)``,
        or a class of :mod:`sklearn_kordens.datasets`. Any other object will do that has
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
    seed = draw_seed(as_generator(random_state))
    experiment = _experiment(estimator, density, n_samples, n_points, seed, raw=raw)
    stopping = _stopping(rtol, confidence, max_replications)
    (result,) = _measure([experiment], stopping, n_jobs, verbose)
    return result


def mise_curve(
    estimator: Any,
    density: Any,
    n_samples: ArrayLike,
    *,
    raw: bool = False,
    rtol: float = 0.1,
    confidence: float = 0.95,
    max_replications: int = 2000,
    n_points: int = 4096,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> list[MISEResult]:
    """Measure the MISE at several sample sizes, as `learning_curve` does for a score.

    One pool of workers serves all the sizes. `MISEDisplay` draws the results.

    Parameters
    ----------
    estimator : estimator or callable
        As for `mise`; or a function that takes a sample size and returns the estimator
        for it, so that λ and N can follow a rule.
    density : object
        As for `mise`.
    n_samples : array-like of shape (n_sizes,)
        The numbers of rows.
    raw, rtol, confidence, max_replications, n_points, random_state, n_jobs, verbose
        As for `mise`. Each size stops by itself.

    Returns
    -------
    list of MISEResult
        One for each size. It is what `mise` gives with the same seed.

    Examples
    --------
    >>> from scipy import stats
    >>> from sklearn_kordens import KernelDensity
    >>> from sklearn_kordens.mise import mise_curve
    >>> kde = KernelDensity(bandwidth="scott")
    >>> curve = mise_curve(kde, stats.norm(), [100, 1000], rtol=0.3, random_state=0)
    >>> curve[0].mise > 4 * curve[1].mise
    True
    """
    seed = draw_seed(as_generator(random_state))
    experiments = [
        _experiment(for_size(estimator, size), density, size, n_points, seed, raw=raw)
        for size in check_sizes(n_samples)
    ]
    stopping = _stopping(rtol, confidence, max_replications)
    return _measure(experiments, stopping, n_jobs, verbose)


def for_size(estimator: Any, n_samples: int) -> Any:
    """The estimator itself, or the one that a function makes for this sample size."""
    is_rule = callable(estimator) and not hasattr(estimator, "fit")
    return estimator(n_samples) if is_rule else estimator


def mise_path(
    estimator: KorobovDensity,
    density: Any,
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
    >>> estimator = KorobovDensity.paper(lam=1, alpha=4, gamma=0.1, n_lattice=11)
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
    seed = draw_seed(as_generator(random_state))
    experiment = _experiment(
        estimator, density, n_samples, n_points, seed, raw=True, lams=values
    )
    stopping = _stopping(rtol, confidence, max_replications)
    return _measure([experiment], stopping, n_jobs, verbose)


def _truth(density: Any) -> Truth:
    """Check the known density, and find its domain."""
    density = as_known_density(density)
    _check_instance(density, "density", ("pdf", "sample", "n_features", "bounds"))
    schema = Schema.numeric(check_count(density.n_features, "density.n_features"))
    domain = check_domain(
        periodic=False, bounds=density.bounds, schema=schema, names=None
    )
    return Truth(density, domain)


def _experiment(
    estimator: Any,
    density: Any,
    n_samples: int,
    n_points: int,
    seed: int,
    *,
    raw: bool,
    lams: Floats | None = None,
) -> Experiment:
    """Check the arguments that define a replication."""
    if not isinstance(raw, bool | np.bool_):
        raise ValueError(f"raw must be True or False; got {raw!r}.")
    _check_instance(estimator, "estimator", ("fit", "get_params", "score_samples"))
    truth = _truth(density)
    n_samples = check_count(n_samples, "n_samples")
    n_points = check_count(n_points, "n_points")
    return Experiment(estimator, truth, n_samples, bool(raw), lams, n_points, seed)


def check_sizes(n_samples: Any) -> list[int]:
    """Check a list of sample sizes. They may be whole floats, as 1e4 is."""
    sizes = np.asarray(n_samples)
    if not (sizes.ndim == 1 and sizes.size and sizes.dtype.kind in "iuf"):
        raise ValueError(
            "n_samples must be a list of sample sizes, such as [100, 1000, 10000]; got "
            f"{n_samples!r}."
        )
    if not np.all(np.isfinite(sizes) & (sizes >= 1) & np.isclose(sizes, sizes.round())):
        raise ValueError(f"n_samples must be whole numbers >= 1; got {n_samples!r}.")
    return [round(size) for size in sizes.tolist()]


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
    experiments: list[Experiment], stopping: Stopping, n_jobs: int | None, verbose: int
) -> list[MISEResult]:
    """Run the studies, and return a result for each, or for each of its λ. Warn if the
    cap cut one short."""
    progress = Progress("mise", verbose)
    studies = [partial(run_pair, experiment) for experiment in experiments]
    with progress.listening():
        by_study = stopping.replicate(studies, n_jobs, progress)
    worst_ratio = max(stopping.width_ratios(pairs).max() for pairs in by_study)
    if worst_ratio > 1:
        warnings.warn(
            f"At the cap of {2 * stopping.max_pairs} replications, the interval is "
            f"still {worst_ratio * stopping.rtol:.1%} of the estimate. Raise "
            "max_replications, n_points or rtol.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return [result for pairs in by_study for result in _results(pairs, stopping)]


def _results(pairs: Floats, stopping: Stopping) -> list[MISEResult]:
    """The result of one study's pairs, for each λ."""
    half_widths = stopping.half_widths(pairs).tolist()
    width_ratios = stopping.width_ratios(pairs)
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
