"""The main estimator."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, ClassVar

from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .._io.cache import Cache
from .._io.sources.source import Source
from .._korobov.positivity import CHOOSING_POINTS
from .._learn.fitting import FIT_TASKS, fit_model
from .._learn.settings import Settings
from .._learn.streaming import add_batch, add_to_sums, refit, start_stream, stream_after
from .._model.model import Model
from .._model.stream import Stream
from .._runtime.caller import warn_caller
from ..kernels import KorobovKernel
from ..kernels._weights import Weights
from .attributes import FittedAttributes
from .base import reports_compiling
from .callbacks import CallbackSupportMixin, fit_task, with_callbacks
from .kernel_parameters import warn_if_unused
from .parameters import (
    allows_nan,
    check_unchanged,
    only_continuous,
    resolve,
    warn_of_unused_limit,
)
from .reading import read_training_rows

#: What a pipeline step calls in place of `fit_model`. Its rows are an `ArraySource`, in
#: which a column may be empty.
Step = Callable[[Any, Settings], Model]


class KorobovDensity(CallbackSupportMixin, FittedAttributes):
    """Density estimation with a Korobov kernel on a rank-1 lattice.

    A mixture model is the reference density. Its Rosenblatt transform, the warp, takes
    the rows to the unit cube, where they are nearly uniform, and the linear estimate of
    Kazashi and Nobile models what is left. The fit needs no seed. Columns may hold
    numbers, angles, labels, counts and times, with missing values.

    Parameters
    ----------
    lam : float or "auto", default="auto"
        The regularisation λ > 0. Larger values smooth more, and ``np.inf`` gives the
        reference alone. "auto" corrects a single component, but leaves the columns of a
        larger mixture to that mixture.
    alpha : float or "auto", default="auto"
        The kernel's smoothness, 1 < α ≤ 100; not a penalty. Even values are fastest.
    gamma : float, array-like of shape (n_features,), weights or "auto", default="auto"
        How much each column may vary and interact. The weights objects are in
        :mod:`sklearn_kordens.kernels`. "auto" also gives weights of their own to
        frequencies that stand out of the noise, which `frequencies_` lists.
    kernel : KorobovKernel, "auto" or "gaussian", default="auto"
        The kernel as one object, in place of `alpha` and `gamma`. A search can then
        tune ``kernel__alpha``, ``kernel__gamma`` and the parameters of a weights
        object. "gaussian" is for those who come from `KernelDensity`: it names the
        kernel of `bandwidth`, and is otherwise the same as "auto".
    n_lattice : int or "auto", default="auto"
        The number N of lattice points, at most 2**21 and 2**25 / n_features. With
        ``lattice="cbc"``, the next prime at or above it is used.
    lattice : "cbc" or array-like of int, default="cbc"
        Build the lattice component by component, or use this generating vector with
        `n_lattice` exactly as given. Of a longer vector, such as a published one, the
        first n_features entries are used.
    periodic : bool, list of bool, or list of column names or positions, default=False
        The columns whose values wrap around. Their `bounds` give the period.
    bounds : (low, high), list of pairs or None, or dict of pairs, default=None
        One pair for all columns, one for each, or pairs by column name or position.
        Ends may be infinite. A training value outside is an error, and a query outside
        scores ``-inf``.
    categorical : "from_dtype", None, list of bool, or list of column names or \
positions, default="from_dtype"
        The columns of unordered labels. By dtype, they are those of strings, categories
        and bools. Each may have up to 2,048 levels.
    discrete : None, "auto", list of bool, list of column names or positions, or dict, \
default=None
        The numeric columns whose values carry probability, such as counts. A dict
        ``{column: [values]}`` gives point masses in a continuous column, and "auto"
        finds both kinds. Scores are then probabilities there, and draws are exact
        values. Any other numeric column is a density, however coarse it is.
    bandwidth : float, array-like of shape (n_features,), "scott" or "silverman", \
default=None
        Smooth as a Gaussian KDE of this width would. The two rules scale with each
        column's standard deviation. The fit warns if it cannot follow that KDE.
    warp : bool or "marginal", default=True
        The reference measure. True learns it, as a mixture where that does better than
        the linear estimate. With "marginal" each column goes through its own fitted
        CDF, and the linear estimate is the copula. False makes it uniform, and every
        column needs finite bounds. Only True takes labels and missing values.
    max_components : int, default=None
        The most components of the reference, as `n_components_` counts them. It bounds
        the mixture's share of the time of a fit and of a query, and of the saved model.
        None leaves the size to held-out rows. With 1, the reference is a Gaussian
        copula, which the linear estimate corrects.
    fit_intercept : bool, default=True
        Whether the estimate is 1 plus a function of mass 0. If not, it lies in the
        paper's space, which lacks the constants.
    memory : str, path, object with the joblib.Memory interface or None, default=None
        A folder that keeps the fitted reference, and the points on which `l2_risk`
        integrates it. Fits that differ only in `lam`, the kernel, the lattice or
        `fit_intercept` then share them, across processes too. Nothing is ever deleted
        from it, and the training rows can be recovered from it.
    n_jobs : int, default=None
        The number of threads, for fitting and for queries.
    verbose : int, default=0
        If positive, print the progress of a fit, and a line whenever a compile begins.
        From scikit-learn 1.9 on, ``set_callbacks(ProgressBar())`` shows bars instead.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns, at most 1,000.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X had names that are all strings.

    See Also
    --------
    RKHSDensity : The same linear estimate for any kernel, centres and measure.
    KernelDensity : scikit-learn's exact KDE, faster.

    Notes
    -----
    :meth:`paper` gives the estimator exactly as the paper has it.

    `marginal_pdf`, `conditional_pdf`, `integrate_box`, `cdf` and the score of a row
    with missing values are exact where the mixture has a closed form. Elsewhere they
    use randomised Sobol' points with a fixed seed, aim at a relative standard error of
    0.2% up to three columns and of 1% above, and warn if it stays three times larger.

    References
    ----------
    Y. Kazashi and F. Nobile, "Density estimation in RKHS with application to Korobov
    spaces in high dimensions", SIAM Journal on Numerical Analysis, 2023.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kordens import KorobovDensity
    >>> angles = np.random.default_rng(0).normal(0, 30, size=(2000, 1)) % 360
    >>> density = KorobovDensity(periodic=True, bounds=(0, 360)).fit(angles)
    >>> density.pdf([[0], [360], [180]]).round(2)
    array([0.01, 0.01, 0.  ])
    >>> round(density.integrate_box(330, 30), 1)
    0.7
    """

    __module__ = "sklearn_kordens"
    # Metadata routing: `groups` is not requested, so that a search may pass its groups
    # to the splitter alone.
    __metadata_request__fit: ClassVar = {"groups": False}
    __metadata_request__partial_fit: ClassVar = {"groups": False}
    _stream: Stream | None
    _fitted_with: tuple[tuple[str, Any], ...] | None  # unknown for format 1

    def __init__(
        self,
        *,
        lam: float | str = "auto",
        alpha: float | str = "auto",
        gamma: ArrayLike | Weights | str = "auto",
        kernel: KorobovKernel | str | None = "auto",
        n_lattice: int | str = "auto",
        lattice: ArrayLike | str = "cbc",
        periodic: Any = False,
        bounds: Any = None,
        categorical: Any = "from_dtype",
        discrete: Any = None,
        bandwidth: ArrayLike | str | None = None,
        warp: bool | str = True,
        max_components: int | None = None,
        fit_intercept: bool = True,
        memory: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.lam = lam
        self.alpha = alpha
        self.gamma = gamma
        self.kernel = kernel
        self.n_lattice = n_lattice
        self.lattice = lattice
        self.periodic = periodic
        self.bounds = bounds
        self.categorical = categorical
        self.discrete = discrete
        self.bandwidth = bandwidth
        self.warp = warp
        self.max_components = max_components
        self.fit_intercept = fit_intercept
        self.memory = memory
        self.n_jobs = n_jobs
        self.verbose = verbose

    @classmethod
    def paper(
        cls,
        *,
        lam: float | str = "auto",
        alpha: float | str = "auto",
        gamma: ArrayLike | Weights | str = "auto",
        n_lattice: int | str = "auto",
        **params: Any,
    ) -> "KorobovDensity":
        """Make the estimator of Kazashi and Nobile, for rows on the unit torus.

        It is an ordinary `KorobovDensity`, ready for a search, with ``periodic=True,
        bounds=(0, 1), warp=False, fit_intercept=False``. Its `raw_pdf` is the paper's
        estimate, and its `pdf` the positive part of that.

        Parameters
        ----------
        lam, alpha, gamma, n_lattice
            As for the class. With all four given, the fit is exactly the paper's. Any
            that is left at "auto" is chosen by our rules, and an automatic `gamma` may
            also learn frequencies.
        **params : dict
            Any other parameter, such as `kernel`, `lattice` or other `bounds`.

        Returns
        -------
        KorobovDensity
            It is not yet fitted.

        Examples
        --------
        >>> from sklearn_kordens import KorobovDensity
        >>> KorobovDensity.paper(lam=0.01, alpha=4, gamma=1, n_lattice=11).warp
        False
        """
        setting: dict[str, Any] = {
            "periodic": True,
            "bounds": (0, 1),
            "warp": False,
            "fit_intercept": False,
        }
        return cls(
            lam=lam, alpha=alpha, gamma=gamma, n_lattice=n_lattice, **setting | params
        )

    def fit(
        self,
        X: Any,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> "KorobovDensity":
        """Fit the density.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The rows, which may have missing values. A memory map or a Dask array or
            frame is read piece by piece.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, where 0 removes a row. If all are whole numbers, they
            count as copies of their rows. Copies add certainty if they seem to be true
            counts, and none if they seem to be survey weights.
        groups : array-like of shape (n_samples,), default=None
            Rows that are not independent, such as those of one week, subject or stretch
            of a chain, share a group. Every automatic choice holds them out together.

        Returns
        -------
        KorobovDensity
            This estimator. If the call fails, it is left as it was.
        """
        return self._fit(X, y, sample_weight, groups)

    @reports_compiling
    @with_callbacks
    def _fit(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, step: Step | None = None
    ) -> "KorobovDensity":
        """`fit`, with a pipeline step's `step`, if given, in place of `fit_model`."""
        with (
            fit_task(self, X, y, sample_weight, FIT_TASKS) as context,
            self._all_or_nothing(),
        ):
            self._start(X, sample_weight, groups, context, step)
            if groups is not None and not len(self._model.preparation.group_edges):
                warn_caller(
                    "All the rows are in one group, so none can be held out by group, "
                    "and they are taken to be independent. Cut a single chain or "
                    "series into runs of rows."
                )
            warn_if_unused(vars(self), self.lam_)
        return self

    @reports_compiling
    def partial_fit(
        self,
        X: Any,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> "KorobovDensity":
        """Add a batch of rows to the fit. Batches may have any size and order.

        The estimator keeps a sample of at most 262,144 of the rows, and saves it too.
        When the rows have grown by a fifth or have drifted, the next query first fits
        the whole model to it again. No rows are kept if ``warp=False`` and `alpha`,
        `gamma` and `n_lattice` are given, since sums are all that is needed then.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The rows. The first batch sets each column's type.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, on the same scale in every batch.
        groups : array-like of shape (n_samples,), default=None
            As in `fit`. A group may span batches.

        Returns
        -------
        KorobovDensity
            This estimator. If the batch is rejected, it is left as it was.
        """
        with self._all_or_nothing():
            if self.__sklearn_is_fitted__():
                self._add(X, sample_weight, groups)
                return self
            source, settings = self._start(X, sample_weight, groups)
            if not settings.only_sums:
                self._stream = start_stream(source, settings)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = allows_nan(vars(self))
        tags.input_tags.categorical = not only_continuous(vars(self))
        return tags

    def __dir__(self) -> Iterable[str]:
        """List the attributes. A notebook's display reads all that are listed, so a
        stale stream leaves out those that would fit it again."""
        stream = vars(self).get("_stream")
        if stream is None or not stream.stale:
            return super().__dir__()
        lazy = {"_fitted", *(name for name in vars(FittedAttributes) if name[0] != "_")}
        return [n for n in object.__dir__(self) if n not in lazy and hasattr(self, n)]

    def __getstate__(self) -> dict[str, Any]:
        if self.__sklearn_is_fitted__():
            self._fitted  # noqa: B018  (reading it refits a stale stream)
        return super().__getstate__()

    @property
    def _fitted(self) -> Model:
        """The fitted model, which is first refitted if its stream has gone stale."""
        model = super()._fitted
        if self._stream is not None and self._stream.stale:
            self._model, self._stream = refit(self._stream, self._stream_settings())
            return self._model
        return model

    def _start(
        self,
        X: Any,
        sample_weight: Any,
        groups: Any,
        context: Any = None,
        step: Step | None = None,
    ) -> tuple[Source, Settings]:
        """Fit from scratch, and return the source of rows and the resolved settings."""
        self._schema, source = read_training_rows(
            self, X, sample_weight, groups, None, 0, allow_empty=step is not None
        )
        settings = resolve(vars(self), self._schema, self._names, self, context)
        warn_of_unused_limit(vars(self))
        self._model = (step or fit_model)(source, settings)
        self._stream = None
        self._fitted_with = self._parameters()
        return source, settings

    def _add(self, X: Any, sample_weight: Any, groups: Any) -> None:
        """Add a batch to a fitted model: to its sums alone, or else to its stream."""
        check_unchanged(self._fitted_with, self._parameters())
        model = self._model
        stream = self._stream
        before = self._schema
        old_lam = dict(self._fitted_with or ()).get("lam", self.lam)
        batch = model.n_rows if stream is None else stream.sample.n_all_rows
        schema, source = read_training_rows(
            self, X, sample_weight, groups, before, batch
        )
        self._schema = schema
        self._fitted_with = self._parameters()
        settings = self._stream_settings()
        if settings.only_sums:
            self._model = add_to_sums(
                model, source, source.sample(CHOOSING_POINTS), settings
            )
            return
        stream = stream or stream_after(model, source, settings)
        if (schema.n_levels != before.n_levels).any():
            sample = replace(stream.sample, X=schema.recode(stream.sample.X, before))
            stream = replace(stream, sample=sample, stale=True)
        if old_lam != self.lam:  # the kernel was chosen for the old λ, if at all
            stream = replace(stream, stale=True)
        self._model, self._stream = add_batch(model, stream, source, settings)

    def _stream_settings(self) -> Settings:
        """The settings as of the last batch, whatever has been set since. No later fit
        would meet a stream's rows again, so nothing goes to `memory`."""
        parameters = vars(self) | dict(self._fitted_with or ()) | {"memory": None}
        return resolve(parameters, self._schema, self._names)

    def _log_squared_norm(self, raw: bool) -> float:
        """log ∫f², with the quadrature's points kept in `memory` if that can be
        opened."""
        try:
            cache = Cache.of(self.memory)
        except OSError:  # a saved model may name a folder of another machine
            cache = Cache()
        return self._fitted.log_squared_norm(raw, self._n_jobs, cache)

    def _parameters(self) -> tuple[tuple[str, Any], ...]:
        """A deep copy of the parameters that shape the fit, as (name, value) pairs."""
        parameters = self.get_params(deep=False)
        names = [
            name for name in parameters if name not in ("memory", "n_jobs", "verbose")
        ]
        return tuple((name, copy.deepcopy(parameters[name])) for name in names)
