"""A fitted estimator's density at the nodes of a rule, in the data's units."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from .._estimators.wrappers import Chain, NoJacobianError
from .._io.domain import Domain
from .._korobov.design import Design
from .._korobov.system import System
from .._model.model import Model
from .._model.warp import UniformWarp
from .._runtime.arrays import Floats
from ..kernels import KorobovKernel
from ._rules import Rule


def lattice_design(fitted: Any, domain: Domain) -> Design | None:
    """Return the fit's design if it is periodic on exactly this box, with no warp.

    Any other fit gives None.
    """
    model = getattr(fitted, "_fitted", None)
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
    """Yield the fitted density at the rule's nodes, of shape (n_nodes,).

    With `lams`, yield one array for each λ, solved from the fit's own sums b. `raw`
    selects the linear estimate rather than its normalised positive part.
    """
    by_fft = _same_lattice(lattice_design(fitted, domain), rule.design)
    if lams is None and not by_fft:
        yield _through_steps(fitted, rule, domain, raw)
        return
    model = fitted._fitted
    estimate = model.estimate
    design = estimate.design
    if lams is None:
        coefs: Any = [estimate.coef]
    else:
        coefs = map(System(design, model.kernel_statistics).solve, lams)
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
            if design.waves:
                sums += design.lattice_waves.over_points(cube, coef)
            values = sums + design.intercept * (1 - coef.sum())
        else:
            values = design.evaluate(cube, coef)
        yield reference * (values if raw else estimate.positive(values) / estimate.mass)


def _same_lattice(one: Design | None, other: Design | None) -> bool:
    """Tell whether both designs exist, and have the same N and z."""
    return (
        one is not None
        and other is not None
        and one.n_lattice == other.n_lattice
        and np.array_equal(one.generating_vector, other.generating_vector)
    )


def _through_steps(fitted: Any, rule: Rule, domain: Domain, raw: bool) -> Floats:
    """Return the density at the nodes, for any estimator, search or pipeline.

    It is the last step's density, times the Jacobian of the steps before it.
    """
    chain = Chain.of(fitted)
    final = chain.final
    if raw and not hasattr(final, "raw_pdf"):
        raise TypeError(
            f"raw=True needs an estimator with raw_pdf, which {type(final).__name__} "
            "lacks. Use raw=False."
        )
    try:
        jacobian = np.exp(chain.log_jacobian(rule.nodes, rule.scale, domain))
    except NoJacobianError as error:
        raise ValueError(
            f"estimator has no density for the original columns. {error}"
        ) from error
    rows = chain.transform(rule.nodes)
    values = final.raw_pdf(rows) if raw else np.exp(final.score_samples(rows))
    return jacobian * values
