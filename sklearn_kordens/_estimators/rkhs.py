"""The linear estimate for any kernel, centres and reference measure."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_array

from .._io.checks import check_n_jobs, check_sample_weight, is_word
from .._io.columns import check_domain, check_width
from .._io.domain import Domain
from .._io.frames.column import Column
from .._io.frames.schema import Schema, library_of, read
from .._io.names import validate_table
from .._io.sources.source import ArraySource
from .._rkhs.basis import Kernel
from .._rkhs.fitting import Settings, fit_rkhs
from .._rkhs.measures import NodeMeasure
from .._rkhs.model import RKHSModel
from .._runtime.arrays import Floats
from .._utils.validation import check_count, check_positive, check_weights
from .base import BaseDensity
from .reading import gathered

#: The most centres, N. The solve holds several N×N matrices, of half a gigabyte each at
#: this limit.
MAX_CENTERS = 2**13


class RKHSDensity(BaseDensity[RKHSModel]):
    """Density estimation in the span of any kernel at any centres.

    The linear estimate of Kazashi and Nobile is the f = Σ_n c_n K(x_n, ·) that
    minimises ∫f² dμ + λ‖f‖²_K − 2·mean f(X), for a reference measure μ. The fit is
    deterministic. It costs O(N³) in the number N of centres, and O(N) for each row.

    Parameters
    ----------
    kernel : callable or "auto", default="auto"
        A positive definite kernel: ``kernel(X, Y)`` returns the matrix for all pairs
        of rows, in the data's units. `KorobovKernel` and the kernels of
        :mod:`sklearn.gaussian_process.kernels` do. "auto" is an RBF kernel whose width
        is cross-validated.
    centers : int or array-like of shape (n_centers, n_features), default=256
        The centres x_n, at most 8,192. An int is their number. They are then spread
        over μ, as Sobol' points or as some of the `nodes`.
    lam : float or "auto", default="auto"
        The regularisation λ > 0. "auto" minimises the cross-validated risk in L2(μ).
    bounds : (low, high), list of pairs or None, or dict of pairs, default=None
        The domain, as for `KorobovDensity`. A training value outside is an error, and
        a query outside scores ``-inf``. Without `nodes`, μ is a probability with
        independent columns: uniform between finite bounds, and otherwise normal, with
        the column's mean and standard deviation.
    nodes : array-like of shape (n_nodes, n_features), default=None
        The nodes of a quadrature rule for μ.
    node_weights : array-like of shape (n_nodes,), default=None
        Its non-negative weights, which need not sum to 1. None is 1 / n_nodes each.
    n_jobs : int, default=None
        The number of threads, for the sums over rows and for queries.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns, at most 1,000.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X had names that are all strings.

    See Also
    --------
    KorobovDensity : Faster and more accurate, and it can sample and integrate.

    Notes
    -----
    Without `nodes`, `raw_pdf` and `pdf` are relative to Lebesgue measure: `raw_pdf` is
    f times the density of μ. With `nodes` they are relative to μ: `raw_pdf` is f, and
    ``node_weights @ pdf(nodes)`` is 1.

    The integrals of K(x_j, ·) K(x_k, ·) are exact for a `KorobovKernel` on a box of
    whole periods, and for sums and products of ``RBF`` and ``ConstantKernel``. Other
    kernels are integrated on the `nodes`, or on 65,536 Sobol' points. If the system is
    singular to double precision, `coef_` is its solution of least norm.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.gaussian_process.kernels import Matern
    >>> from sklearn_kordens import RKHSDensity
    >>> X = np.random.default_rng(0).beta(2, 2, size=(5000, 1))
    >>> density = RKHSDensity(kernel=Matern(0.5), centers=16, bounds=(0, 1)).fit(X)
    >>> density.pdf([[0.5], [2.0]]).round(1)  # the truth is 1.5 and 0
    array([1.6, 0. ])
    """

    __module__ = "sklearn_kordens"

    def __init__(
        self,
        *,
        kernel: Kernel | str = "auto",
        centers: ArrayLike = 256,
        lam: float | str = "auto",
        bounds: Any = None,
        nodes: ArrayLike | None = None,
        node_weights: ArrayLike | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.centers = centers
        self.lam = lam
        self.bounds = bounds
        self.nodes = nodes
        self.node_weights = node_weights
        self.n_jobs = n_jobs

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> "RKHSDensity":
        """Fit the density.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows, which are read piece by piece.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights. A row of weight 0 counts as absent.

        Returns
        -------
        RKHSDensity
            This estimator. If the call fails, it is left as it was.
        """
        X, sample_weight = gathered(X, sample_weight)
        with self._all_or_nothing():
            rows = validate_table(self, X, reset=True)
            source = ArraySource(rows, check_sample_weight(sample_weight, len(rows)))
            self._model = fit_rkhs(source, self._settings(_number_types(X, rows)))
        return self

    @property
    def kernel_(self) -> Kernel:
        """The kernel that was used."""
        return _detached(self._fitted.basis.kernel)

    @property
    def centers_(self) -> Floats:
        """The centres x_n, of shape (n_centers, n_features)."""
        return self._fitted.basis.centers.copy()

    @property
    def lam_(self) -> float:
        """The λ that was used."""
        return self._fitted.lam

    @property
    def coef_(self) -> Floats:
        """The coefficients c_n of the density relative to μ, of shape (n_centers,)."""
        return self._fitted.coef.copy()

    def _settings(self, schema: Schema) -> Settings:
        """Validate the parameters against the fitted columns, and return `Settings`."""
        n_columns = self.n_features_in_
        check_width(n_columns)
        is_function = callable(self.kernel) and not isinstance(self.kernel, type)
        if not (is_function or is_word(self.kernel, "auto")):
            raise ValueError(
                "kernel must be 'auto' or a callable of two arrays of rows, such as "
                f"KorobovKernel(2) or RBF(0.1); got {self.kernel!r}."
            )
        if isinstance(self.lam, str) and self.lam != "auto":
            raise ValueError(f"lam must be 'auto' or numeric; got {self.lam!r}.")
        domain = check_domain(
            periodic=False, bounds=self.bounds, schema=schema, names=self._names
        )
        return Settings(
            domain=domain,
            kernel=None if isinstance(self.kernel, str) else _detached(self.kernel),
            centers=_check_centers(self.centers, n_columns),
            nodes=_check_rule(self.nodes, self.node_weights, domain),
            lam=None if isinstance(self.lam, str) else check_positive(self.lam, "lam"),
            n_jobs=check_n_jobs(self.n_jobs),
        )


def _number_types(X: Any, rows: Any) -> Schema:
    """Return a schema of numbers with the dtypes of X, which was validated as
    `rows`."""
    header = rows[:1] if library_of(X) == "numpy" else X[:1]
    return Schema(tuple(Column("number", given.column.dtype) for given in read(header)))


def _detached(kernel: Kernel) -> Kernel:
    """Clone a kernel that has parameters, so that `set_params` cannot change a fit."""
    return clone(kernel) if hasattr(kernel, "get_params") else kernel


def _check_points(points: Any, name: str, n_columns: int) -> Floats:
    """Validate centres or nodes, and return a copy of shape (n_points, n_columns)."""
    expected = f"{name} must be finite numbers of shape (n_{name}, {n_columns})"
    try:
        array = check_array(points, dtype=np.float64, order="C", input_name=name)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{expected}: {error}") from error
    if array.shape[1] != n_columns:
        raise ValueError(f"{expected}, with the columns of X; got {array.shape}.")
    return np.array(array)


def _check_centers(centers: Any, n_columns: int) -> Floats | int:
    """Validate `centers`, and return either their number or their array."""
    if np.isscalar(centers):
        checked: Floats | int = check_count(centers, "centers")
    else:
        checked = _check_points(centers, "centers", n_columns)
    count = checked if isinstance(checked, int) else len(checked)
    if count > MAX_CENTERS:
        raise ValueError(
            f"centers asks for {count} points, and the limit is {MAX_CENTERS}. "
            "Use fewer, or KorobovDensity."
        )
    return checked


def _check_rule(nodes: Any, weights: Any, domain: Domain) -> NodeMeasure | None:
    """Validate a quadrature rule, and return its measure, or None with no nodes."""
    if nodes is None:
        if weights is not None:
            raise ValueError("node_weights needs nodes. Give both, or neither.")
        return None
    nodes = _check_points(nodes, "nodes", len(domain.low))
    if weights is None:
        weights = np.full(len(nodes), 1 / len(nodes))
    weights = check_weights(weights, "node_weights", ndim=1)
    with np.errstate(over="ignore"):
        total = float(weights.sum())
    if len(weights) != len(nodes) or not 0 < total < np.inf:
        raise ValueError(
            f"node_weights must hold {len(nodes)} numbers, one for each row of nodes, "
            f"with a finite sum above 0; got {len(weights)} with the sum {total}."
        )
    if not domain.contains(nodes).all():
        raise ValueError("nodes has a row outside bounds. Drop it, or widen bounds.")
    normalized = weights / total
    return NodeMeasure(domain, nodes[normalized > 0], normalized[normalized > 0], total)
