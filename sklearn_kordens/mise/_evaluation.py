"""A fitted estimator's density at the nodes of a rule, in the data's units."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft
from sklearn.pipeline import Pipeline

from .._cube.design import Design
from .._cube.system import System
from .._model.model import Model
from .._runtime.arrays import Floats
from .._utils.domain import Domain
from .._warp.warp import UniformWarp
from ..kernels import KorobovKernel
from ._rules import Rule

# A central difference over this share of a length errs by about 1e-10 either way.
_STEP = 1e-5


def lattice_design(fitted: Any, domain: Domain) -> Design | None:
    """The design of an estimate that is periodic on just this box, with no warp."""
    model = getattr(fitted, "_model", None)
    if (
        isinstance(model, Model)
        and isinstance(model.warp, UniformWarp)
        and model.warp.domain.periodic.all()
        and np.array_equal(model.warp.domain.low, domain.low)
        and np.array_equal(model.warp.domain.high, domain.high)
    ):
        return model.estimate.design
    return None


def on_rule(
    fitted: Any, rule: Rule, domain: Domain, raw: bool, lams: Floats | None
) -> Iterator[Floats]:
    """The estimate at the nodes; or, from the same sums b, that of each λ in turn."""
    by_fft = _same_lattice(lattice_design(fitted, domain), rule.design)
    if lams is None and not by_fft:
        yield _through_steps(fitted, rule.nodes, rule.scale, domain, raw)
        return
    model = fitted._model
    estimate, design = model.estimate, model.estimate.design
    if lams is None:
        coefs: Any = [estimate.coef]
    else:
        coefs = map(System(design, model.totals).solve, lams)
    cube, log_reference = model.to_cube(rule.nodes)
    reference = np.exp(log_reference)
    if by_fft:
        # K(x_n + p, x_k) = K(x_{n−k} + p, 0): under each shift p, a cyclic convolution.
        origin = np.zeros((1, cube.shape[1]))
        column = KorobovKernel(design.alpha, design.gamma)(cube, origin)
        modes = fft.rfft(column.reshape(-1, design.n_lattice))
    for coef in coefs:
        if by_fft:
            sums = fft.irfft(modes * fft.rfft(coef), design.n_lattice).ravel()
            values = sums + design.intercept * (1 - coef.sum())
        else:
            values = design.evaluate(cube, coef)
        yield reference * (values if raw else estimate.positive(values) / estimate.mass)


def _same_lattice(one: Design | None, other: Design | None) -> bool:
    return (
        one is not None
        and other is not None
        and one.n_lattice == other.n_lattice
        and np.array_equal(one.generating_vector, other.generating_vector)
    )


def _through_steps(
    fitted: Any, X: Floats, scale: Floats, domain: Domain, raw: bool
) -> Floats:
    """Unwrap pipelines and searches, and correct for their change of units."""
    steps: list[Any] = []
    while isinstance(fitted, Pipeline) or hasattr(fitted, "best_estimator_"):
        if isinstance(fitted, Pipeline):
            steps += [step for _, step in fitted.steps[:-1]]
            fitted = fitted[-1]
        else:
            fitted = fitted.best_estimator_
    steps = [step for step in steps if step not in (None, "passthrough")]

    def transform(rows: Any) -> Any:
        for step in steps:
            rows = step.transform(rows)
        return rows

    if raw and not hasattr(fitted, "raw_pdf"):
        raise TypeError(
            f"raw=True needs an estimator with raw_pdf, which {type(fitted).__name__} "
            "lacks. Use raw=False."
        )
    rows = transform(X)
    if rows.shape[1] != X.shape[1]:
        raise ValueError(
            f"estimator turns {X.shape[1]} columns into {rows.shape[1]}, so it has no "
            "density for the original ones. Use steps that are one-to-one."
        )
    values = fitted.raw_pdf(rows) if raw else np.exp(fitted.score_samples(rows))
    return values * _jacobian(transform, X, scale, domain) if steps else values


def _jacobian(transform: Any, X: Floats, scale: Floats, domain: Domain) -> Floats:
    """The size of the transform's determinant, by differences within the bounds."""
    slopes = []
    for j, step in enumerate(_STEP * np.diag(scale)):
        before, after = domain.clip(X - step), domain.clip(X + step)
        rise = np.asarray(transform(after)) - np.asarray(transform(before))
        run = (after - before)[:, j, None]
        # So far out that the step is lost in rounding, the density counts as 0.
        slopes.append(rise / np.where(run > 0, run, np.inf))
    return np.abs(np.linalg.det(np.stack(slopes, axis=1)))
