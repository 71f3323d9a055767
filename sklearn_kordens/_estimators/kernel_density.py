"""scikit-learn's `KernelDensity`, with faster sums and with integrals."""

import copy
from collections.abc import Mapping
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn import neighbors
from sklearn.utils import check_random_state

from .._io.checks import check_sample_weight
from .._io.names import validate_table
from .._kde.metric import Metric
from .._kde.model import KDE
from .._runtime.arrays import Floats
from .._runtime.caller import warn_caller
from .._runtime.seeds import Seed, as_generator
from .._runtime.threads import openmp_threads
from .._utils.normal import rule_of_thumb
from .._utils.validation import check_draws
from .queries import Joint, JointDensity
from .reading import gathered


class KernelDensity(JointDensity[Joint], neighbors.KernelDensity):
    """A faster :class:`sklearn.neighbors.KernelDensity`, with the same answers.

    This is the classical kernel density estimator. The paper's is `KorobovDensity`.

    At the default tolerances a log density is within 1e-7 of the exact sum, in the far
    tails too. Like scikit-learn's class, this one keeps its rows. The speed comes from
    the extra ``fast``.

    Parameters
    ----------
    bandwidth : float, "scott" or "silverman", default=1.0
        The kernel's width. As in scikit-learn, the two rules ignore the data's scale.
    algorithm : {"auto", "kd_tree", "ball_tree"}, default="auto"
        The kind of `tree_`. It limits the choice of metric, as in scikit-learn.
    kernel : {"gaussian", "tophat", "epanechnikov", "exponential", "linear", \
"cosine"}, default="gaussian"
        The kernel's shape. Beyond a compact kernel's reach, the score is ``-inf``.
    metric : str, default="euclidean"
        Any metric that the tree takes. Only with the Euclidean one does the estimate
        have mass 1, and so marginals, probabilities and `l2_risk`.
    atol : float, default=0
        The density's error is at most ``atol + rtol * density``. Larger is faster.
    rtol : float, default=0
        See `atol`. Values below 5e-8 count as 5e-8.
    breadth_first : bool, default=True
        Accepted, and without effect.
    leaf_size : int, default=40
        The leaf size of scikit-learn's tree.
    metric_params : dict, default=None
        The arguments of the metric.

    Attributes
    ----------
    bandwidth_ : float
        The bandwidth that was used.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X had names that are all strings.

    Notes
    -----
    `raw_pdf` is `pdf`. Marginals are as accurate as scores. Boxes and `cdf` are exact
    for the Gaussian kernel, and for any kernel in one column. Otherwise they aim at a
    standard error of 0.2% up to three columns and of 1% above, and warn if it stays
    five times larger. `l2_risk` has a closed form for the Gaussian kernel.

    Large queries use as many threads as scikit-learn's OpenMP code does.

    Examples
    --------
    >>> from sklearn_kordens import KernelDensity
    >>> kde = KernelDensity(bandwidth=0.5).fit([[0.0], [1.0], [5.0]])
    >>> kde.pdf([[0.5], [5.0]]).round(4)
    array([0.3226, 0.266 ])
    """

    __module__ = "sklearn_kordens"
    # Metadata routing: weights are not requested, since scikit-learn's `score` takes
    # none. A search then runs and chooses as it does with that class.
    __metadata_request__score: ClassVar = {"sample_weight": False}

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **neighbors.KernelDensity._parameter_constraints,
        "breadth_first": "no_validation",
        "metric_params": [None, Mapping],
    }

    def __init__(
        self,
        *,
        bandwidth: float | str = 1.0,
        algorithm: str = "auto",
        kernel: str = "gaussian",
        metric: str = "euclidean",
        atol: float = 0,
        rtol: float = 0,
        breadth_first: bool = True,
        leaf_size: int = 40,
        metric_params: Mapping[str, Any] | None = None,
    ) -> None:
        self.bandwidth = bandwidth
        self.algorithm = algorithm
        self.kernel = kernel
        self.metric = metric
        self.atol = atol
        self.rtol = rtol
        self.breadth_first = breadth_first
        self.leaf_size = leaf_size
        self.metric_params = metric_params

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> "KernelDensity":
        """Keep a copy of the rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. A Dask array or frame is gathered into memory.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        KernelDensity
            This estimator. If the call fails, it is left as it was.
        """
        self._validate_params()
        metric = Metric(
            self.metric,
            copy.deepcopy(dict(self.metric_params or {})),
            self._choose_algorithm(self.algorithm, self.metric),
            int(self.leaf_size),
        )
        X, sample_weight = gathered(X, sample_weight)
        with self._all_or_nothing():
            rows = validate_table(
                self, X, reset=True, dtype=np.float64, order="C", copy=True
            )
            weights = check_sample_weight(sample_weight, len(rows))
            if isinstance(self.bandwidth, str):
                self.bandwidth_ = rule_of_thumb(self.bandwidth, *rows.shape)
            else:
                self.bandwidth_ = float(self.bandwidth)
            model = KDE(
                rows,
                None if weights is None else weights.copy(),
                self.kernel,
                self.bandwidth_,
                metric,
                float(self.atol),
                float(self.rtol),
            )
            model.check()
            self._model = model
        return self

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Floats:
        """Draw independent rows, each a fitted row plus the kernel's noise.

        As in scikit-learn, the noise is Euclidean whatever the metric. Under another
        metric the draws therefore do not follow `pdf`, and a warning says so.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        random_state : int, RandomState, Generator or None, default=None
            With the Gaussian or tophat kernel, an int or a RandomState gives the
            draws that scikit-learn makes.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The draws.
        """
        model = self._fitted
        if not isinstance(model, KDE):
            return super().sample(n_samples, random_state)
        count = check_draws(n_samples, self.n_features_in_)
        if not model.is_euclidean:
            warn_caller(
                f"sample ignores metric={model.metric.name!r}, as scikit-learn's does. "
                "Its noise is Euclidean, so the draws do not follow pdf."
            )
        return model.sample(count, _random_numbers(random_state), self._n_jobs)

    @property
    def tree_(self) -> Any:
        """scikit-learn's `KDTree` or `BallTree` of the rows, built at first use."""
        model = self._fitted
        if not isinstance(model, KDE):
            raise AttributeError(
                "This KernelDensity was saved by sklearn_kordens 0.1.0, which kept no "
                "rows, so it has no tree_. Fit it again."
            )
        return model.tree

    @property
    def _n_jobs(self) -> int:
        """The number of threads, which is that of scikit-learn's OpenMP code."""
        return openmp_threads()


def _random_numbers(seed: Seed) -> np.random.Generator | np.random.RandomState:
    """Return scikit-learn's generator for a seed that it takes, and else our own."""
    if isinstance(seed, Integral):
        is_sklearn_seed = 0 <= int(seed) < 2**32
    else:
        is_sklearn_seed = not isinstance(seed, np.random.Generator)
    return check_random_state(seed) if is_sklearn_seed else as_generator(seed)
