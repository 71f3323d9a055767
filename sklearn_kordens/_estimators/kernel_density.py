"""`KorobovDensity`'s model behind the arguments of scikit-learn's `KernelDensity`."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from numpy.typing import ArrayLike

from .._model.fitting import fit_model
from .._model.model import Model
from .._model.smoothing import LOG_PROFILES, rule_of_thumb
from .._runtime.progress import Progress
from .._utils.validation import check_positive
from .korobov import KorobovDensity
from .parameters import resolve
from .queries import JointDensity


class KernelDensity(JointDensity[Model]):
    """A stand-in for :class:`sklearn.neighbors.KernelDensity` that is fast to query.

    It fits a :class:`KorobovDensity` to the KDE that the arguments describe, and keeps
    no rows. In one and two dimensions it is within 0.1 of that KDE in total variation.
    Where it is further, `fit` warns.

    Parameters
    ----------
    bandwidth : float, "scott" or "silverman", default=1.0
        The kernel's width. As in scikit-learn, the two rules ignore the data's scale.
    algorithm : {"auto", "kd_tree", "ball_tree"}, default="auto"
        Idle: there is no tree.
    kernel : {"gaussian", "tophat", "epanechnikov", "exponential", "linear", \
"cosine"}, default="gaussian"
        The kernel's shape. Beyond a compact kernel's reach, the density is small but
        not zero.
    metric : str, default="euclidean"
        Only the Euclidean metric, under any of its names.
    atol : float, default=0
        Idle.
    rtol : float, default=0
        Idle.
    breadth_first : bool, default=True
        Idle.
    leaf_size : int, default=40
        Idle.
    metric_params : dict, default=None
        Only ``{"p": 2}``, for the Minkowski metric.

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
    The errors of the integrals are those of :class:`KorobovDensity`.

    Examples
    --------
    >>> from sklearn_kordens import KernelDensity
    >>> kde = KernelDensity(bandwidth=0.5).fit([[0.0], [1.0], [5.0]])
    >>> kde.pdf([[0.5], [5.0]]).round(1)
    array([0.3, 0.3])
    """

    __module__ = "sklearn_kordens"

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
        """Fit the density.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        KernelDensity
            This estimator. If the call fails, it is left as it was.
        """
        self._check_parameters()
        with self._all_or_nothing():
            source = self._source(X, sample_weight)
            if isinstance(self.bandwidth, str):
                self.bandwidth_ = rule_of_thumb(
                    self.bandwidth, source.n_given, self.n_features_in_
                )
            else:
                self.bandwidth_ = check_positive(self.bandwidth, "bandwidth")
            parameters = vars(KorobovDensity(bandwidth=self.bandwidth_))
            settings = resolve(parameters, self.n_features_in_, self._names)
            self._model = fit_model(
                source, replace(settings, bandwidth_kernel=self.kernel), Progress()
            )
        return self

    def _check_parameters(self) -> None:
        choices = {
            "kernel": tuple(LOG_PROFILES),
            "algorithm": ("auto", "kd_tree", "ball_tree"),
        }
        if isinstance(self.bandwidth, str):
            choices["bandwidth"] = ("scott", "silverman")
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise ValueError(
                    f"{name} must be one of {allowed}; got {getattr(self, name)!r}."
                )
        for name, kind, least in (
            ("atol", Real, 0),
            ("rtol", Real, 0),
            ("leaf_size", Integral, 1),
        ):
            value = getattr(self, name)
            if not (isinstance(value, kind) and float(value) >= least):
                raise ValueError(f"{name} must be a number >= {least}; got {value!r}.")
        options = dict(self.metric_params or {})
        if self.metric in ("minkowski", "p") and options.get("p") == 2:
            del options["p"]
        if self.metric not in ("euclidean", "l2", "minkowski", "p") or options:
            raise ValueError(
                f"metric={self.metric!r} with metric_params={self.metric_params!r} "
                "cannot be honoured. Use metric='euclidean', after rescaling the "
                "columns if need be. For angles or longitudes, use "
                "KorobovDensity(periodic=..., bounds=...). For any other metric, use "
                "sklearn.neighbors.KernelDensity."
            )
