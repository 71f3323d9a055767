"""The fitted attributes of `KorobovDensity`, each read from its frozen model."""

import copy

import numpy as np
from numpy.typing import NDArray

from .._runtime.arrays import Floats, Ints
from ..kernels import KorobovKernel
from ..kernels._weights import Weights
from .table_queries import TableDensity


class FittedAttributes(TableDensity):
    """What a fit has found. Each attribute is a copy, so the model cannot change."""

    @property
    def n_components_(self) -> int:
        """The number of components of the reference's mixture; 0 if it is uniform."""
        return self._fitted.warp.n_components

    @property
    def feature_kinds_(self) -> NDArray:
        """How each column was read, of shape (n_features,).

        It is "categorical", "discrete", "mixed" (continuous with point masses),
        "periodic", "datetime", "timedelta" or "continuous": the first that applies.
        """
        model = self._fitted
        kinds = []
        recordings = model.preparation.recordings
        columns = self._schema.columns, recordings, model.domain.periodic
        for column, recording, periodic in zip(*columns, strict=True):
            if recording.is_declared:
                kinds.append("discrete" if recording.is_all_atoms else "mixed")
            else:
                kind_of = {"label": "categorical", "number": "continuous"}
                kinds.append(
                    "periodic"
                    if periodic
                    else kind_of.get(column.meaning, column.meaning)
                )
        return np.array(kinds, object)

    @property
    def bandwidth_(self) -> float | Floats | None:
        """The width of the Gaussian KDE that the fit follows, in the data's units.

        It is one number if all the columns have the same width, and else of shape
        (n_features,). It is None if no `bandwidth` was given.
        """
        widths = self._fitted.bandwidth
        if widths is None:
            return None
        return widths.copy() if np.ptp(widths) else float(widths[0])

    @property
    def lam_(self) -> float:
        """The λ that was used. It is infinite if the reference stands alone."""
        return self._fitted.estimate.lam

    @property
    def alpha_(self) -> float:
        """The α that was used."""
        return self._fitted.estimate.design.alpha

    @property
    def gamma_(self) -> Floats | Weights:
        """The weight of each column, or the weights object that was given. Columns that
        the linear estimate leaves alone have 0."""
        return copy.copy(self._fitted.estimate.design.gamma)

    @property
    def kernel_(self) -> KorobovKernel:
        """The Korobov kernel that was used, with `alpha_` and `gamma_`.

        It acts on the unit cube, after the warp. In the paper's setting,
        ``kernel_(X, lattice_points_) @ coef_`` is ``raw_pdf(X)``. Learned frequencies
        are not part of it: they are further terms of the estimate, which
        `frequencies_` lists. A fit with a given `kernel` or `gamma` has none.
        """
        return KorobovKernel(self.alpha_, self.gamma_)

    @property
    def frequencies_(self) -> Ints:
        """The frequencies that got weights of their own, strongest first.

        The shape is (n_found, n_features). An entry counts cycles over a periodic
        column, and half cycles over any other. h stands for −h too. Frequencies are
        learned only if ``gamma="auto"``, and are those of the warped columns.
        """
        model = self._fitted
        design = model.estimate.design
        if np.isinf(model.estimate.lam):
            return design.waves.frequencies[:0].copy()
        in_cycles = ~model.domain.periodic & ~design.mirrored
        return design.waves.frequencies * (1 + in_cycles)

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
