"""The main estimator."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._model.fitting import Settings, fit_model, update_model
from .._model.model import Model
from .._runtime.arrays import Floats, Ints
from .._runtime.progress import Progress
from ..kernels._weights import Weights
from .parameters import resolve
from .queries import JointDensity


class KorobovDensity(JointDensity[Model]):
    """Density estimation with a Korobov kernel on a rank-1 lattice.

    A warp takes the rows to the unit cube, where they are nearly uniform. The linear
    estimate of Kazashi and Nobile models what is left. The fit is deterministic.

    Parameters
    ----------
    lam : float or "auto", default="auto"
        The regularisation λ > 0. Larger values smooth more.
    alpha : float or "auto", default="auto"
        The kernel's smoothness, 1 < α ≤ 100; not a penalty. Even values are fastest.
    gamma : float, array-like of shape (n_features,), weights or "auto", default="auto"
        How much each column may vary and interact. The weights objects are in
        :mod:`sklearn_kordens.kernels`.
    n_lattice : int or "auto", default="auto"
        The number N of lattice points, at most 2**21 and 2**25 / n_features. With
        ``lattice="cbc"``, the next prime at or above it is used.
    lattice : "cbc" or array-like of int of shape (n_features,), default="cbc"
        Build the lattice component by component, or use this generating vector with
        `n_lattice` exactly as given.
    periodic : bool, list of bool, or list of column names or positions, default=False
        The columns whose values wrap around. Their `bounds` give the period.
    bounds : (low, high), list of pairs or None, or dict of pairs, default=None
        One pair for all columns, one for each, or pairs by column name or position.
        Ends may be infinite. A training value outside is an error, and a query outside
        scores ``-inf``.
    bandwidth : float, array-like of shape (n_features,), "scott" or "silverman", \
default=None
        Smooth as a Gaussian KDE of this width would. The two rules scale with each
        column's standard deviation. The fit warns if it cannot follow that KDE.
    warp : bool, default=True
        Whether to learn the reference measure. If not, it is uniform, and every column
        needs finite bounds.
    fit_intercept : bool, default=True
        Whether the estimate is 1 plus a function of mass 0. If not, it lies in the
        paper's space, which lacks the constants.
    n_jobs : int, default=None
        The number of joblib threads, for fitting and for queries.
    verbose : int, default=0
        If positive, print the progress of a fit.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns, at most 1,000.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X had names that are all strings.

    See Also
    --------
    RKHSDensity : The same linear estimate for any kernel, centres and measure.
    KernelDensity : This estimator behind the arguments of scikit-learn's KDE.

    Notes
    -----
    The paper's estimator is `raw_pdf` with `lam`, `alpha`, `gamma` and `n_lattice`
    given, and ``periodic=True, bounds=(0, 1), warp=False, fit_intercept=False``.

    `marginal_pdf`, `conditional_pdf`, `integrate_box` and `cdf` use randomised Sobol'
    points with a fixed seed. They aim at a relative standard error of 0.2% up to three
    columns and of 1% above, and warn if it stays three times larger.

    References
    ----------
    Y. Kazashi and F. Nobile, "Density estimation in RKHS with application to Korobov
    spaces in high dimensions".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kordens import KorobovDensity
    >>> angles = np.random.default_rng(0).normal(0, 30, size=(2000, 1)) % 360
    >>> density = KorobovDensity(periodic=True, bounds=(0, 360)).fit(angles)
    >>> density.pdf([[0], [360], [180]]).round(3)
    array([0.013, 0.013, 0.   ])
    >>> round(density.integrate_box(330, 30), 1)
    0.7
    """

    __module__ = "sklearn_kordens"

    def __init__(
        self,
        *,
        lam: float | str = "auto",
        alpha: float | str = "auto",
        gamma: ArrayLike | Weights | str = "auto",
        n_lattice: int | str = "auto",
        lattice: ArrayLike | str = "cbc",
        periodic: Any = False,
        bounds: Any = None,
        bandwidth: ArrayLike | str | None = None,
        warp: bool = True,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.lam = lam
        self.alpha = alpha
        self.gamma = gamma
        self.n_lattice = n_lattice
        self.lattice = lattice
        self.periodic = periodic
        self.bounds = bounds
        self.bandwidth = bandwidth
        self.warp = warp
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> "KorobovDensity":
        """Fit the density.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. A memory map or a Dask array or frame is read piece by piece.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights. A row of weight 0 counts as absent.

        Returns
        -------
        KorobovDensity
            This estimator. If the call fails, it is left as it was.
        """
        return self._start(X, sample_weight, streaming=False)

    def partial_fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> "KorobovDensity":
        """Add a batch of rows to the fit.

        The first batch fixes the warp, α, γ and the lattice, so it should be a fair
        sample of the stream, and large: later rows only refine the linear estimate. An
        automatic λ is chosen again, from all the rows so far. An automatic N is at
        least 1,021, to leave them room.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, on the same scale in every batch.

        Returns
        -------
        KorobovDensity
            This estimator. If the batch is rejected, it is left as it was.
        """
        if not self.__sklearn_is_fitted__():
            return self._start(X, sample_weight, streaming=True)
        source = self._source(X, sample_weight, self._model.n_batches)
        self._model = update_model(self._model, source, *self._settings(True))
        return self

    @property
    def lam_(self) -> float:
        """The λ that was used."""
        return self._fitted.estimate.lam

    @property
    def alpha_(self) -> float:
        """The α that was used."""
        return self._fitted.estimate.design.alpha

    @property
    def gamma_(self) -> Floats | Weights:
        """The weight of each column, or the weights object that was given."""
        gamma = self._fitted.estimate.design.gamma
        return gamma if isinstance(gamma, Weights) else gamma.copy()

    @property
    def n_lattice_(self) -> int:
        """The number N of lattice points."""
        return self._fitted.estimate.design.n_lattice

    @property
    def generating_vector_(self) -> Ints:
        """The lattice's vector z, of shape (n_features,)."""
        return self._fitted.estimate.design.generating_vector.copy()

    @property
    def lattice_points_(self) -> Floats:
        """The points {kz/N} for k = 0, …, N − 1, of shape (N, n_features)."""
        return self._fitted.estimate.design.kernel_sums.points.copy()

    @property
    def coef_(self) -> Floats:
        """The coefficient of the kernel at each lattice point, of shape (N,)."""
        return self._fitted.estimate.coef.copy()

    def _start(self, X: Any, sample_weight: Any, streaming: bool) -> "KorobovDensity":
        with self._all_or_nothing():
            source = self._source(X, sample_weight)
            self._model = fit_model(source, *self._settings(streaming))
        return self

    def _settings(self, streaming: bool) -> tuple[Settings, Progress]:
        settings = resolve(vars(self), self.n_features_in_, self._names)
        settings = replace(
            settings, kernel=replace(settings.kernel, streaming=streaming)
        )
        return settings, Progress(type(self).__name__, self.verbose)
