"""The picture of a MISE against the sample size."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._io.checks import is_word
from .._runtime.extras import require
from .._utils.validation import check_positive
from ..theory import parameter_rule
from ._study import MISEResult, check_sizes, for_size, mise_curve


class MISEDisplay:
    """The MISE against the sample size, on log axes. It needs the extra ``plot``.

    Make it with `from_estimator`, or from the results of `mise_curve`.

    Parameters
    ----------
    n_samples : array-like of shape (n_sizes,)
        The sample sizes.
    results : list of MISEResult
        The measured MISE at each.

    Attributes
    ----------
    slope_ : float
        The least-squares slope of log MISE on log size. It is None with a single size.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    line_ : matplotlib Line2D
        The measured values.
    fill_between_ : matplotlib Artist
        Their confidence intervals.
    rate_line_ : matplotlib Line2D or None
        The line of the `rate`, if one was asked for.

    Examples
    --------
    >>> from scipy import stats
    >>> from sklearn_kordens import KernelDensity
    >>> from sklearn_kordens.mise import MISEDisplay
    >>> display = MISEDisplay.from_estimator(
    ...     KernelDensity(bandwidth="scott"), stats.norm(), [100, 1000, 10_000],
    ...     rate=0.8, rtol=0.3, random_state=0,
    ... )
    >>> -0.85 < display.slope_ < -0.65
    True
    """

    __module__ = "sklearn_kordens.mise"

    def __init__(self, *, n_samples: ArrayLike, results: Sequence[MISEResult]) -> None:
        self.n_samples = n_samples
        self.results = results

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        density: Any,
        n_samples: ArrayLike,
        *,
        name: str | None = None,
        rate: float | str | None = None,
        ax: Any = None,
        line_kw: dict[str, Any] | None = None,
        fill_between_kw: dict[str, Any] | None = None,
        **options: Any,
    ) -> "MISEDisplay":
        """Measure the curve, and draw it.

        Parameters
        ----------
        estimator, density, n_samples
            As for `mise_curve`.
        name : str, default=None
            The curve's name in the legend. None is the name of the estimator's class.
        rate : float, "theory" or None, default=None
            As for `plot`. "theory" is the paper's rate 1 / (1 + 1/α), for an estimator
            whose α is given. It is proved for a λ and an N that follow
            :func:`~sklearn_kordens.theory.parameter_rule`.
        ax, line_kw, fill_between_kw
            As for `plot`.
        **options : dict
            Further arguments of `mise_curve`, such as `raw`, `rtol` and `n_jobs`.

        Returns
        -------
        MISEDisplay
        """
        require("matplotlib", extra="plot")
        sizes = check_sizes(n_samples)
        first = for_size(estimator, sizes[0])
        exponent = _theory_rate(first) if is_word(rate, "theory") else _check_rate(rate)
        results = mise_curve(estimator, density, sizes, **options)
        return cls(n_samples=sizes, results=results).plot(
            ax,
            name=type(first).__name__ if name is None else name,
            rate=exponent,
            line_kw=line_kw,
            fill_between_kw=fill_between_kw,
        )

    def plot(
        self,
        ax: Any = None,
        *,
        name: str | None = None,
        rate: float | None = None,
        line_kw: dict[str, Any] | None = None,
        fill_between_kw: dict[str, Any] | None = None,
    ) -> "MISEDisplay":
        """Draw the curve with its intervals, and give its slope in the legend.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        name : str, default=None
            The curve's name in the legend.
        rate : float, default=None
            Also draw a line that falls like size^−rate, from the curve's first point.
        line_kw, fill_between_kw : dict, default=None
            Arguments for matplotlib's ``plot`` and ``fill_between``.

        Returns
        -------
        MISEDisplay
            This display.
        """
        pyplot = require("matplotlib.pyplot", extra="plot")
        rate = _check_rate(rate)
        sizes, errors, low, high = self._sorted()
        self.slope_ = None
        label = [name] if name else []
        if np.ptp(sizes):
            self.slope_ = float(np.polyfit(np.log(sizes), np.log(errors), 1)[0])
            label.append(f"slope {self.slope_:.2f}".replace("-", "−"))

        self.ax_ = pyplot.subplots(layout="constrained")[1] if ax is None else ax
        self.figure_ = self.ax_.figure
        (self.line_,) = self.ax_.plot(sizes, errors, "o-", label=", ".join(label))
        self.line_.set(**line_kw or {})
        color = self.line_.get_color()
        self.fill_between_ = self.ax_.fill_between(
            sizes, low, high, color=color, alpha=0.2, linewidth=0
        )
        self.fill_between_.set(**fill_between_kw or {})
        self.rate_line_ = None
        if rate is not None:
            guide = errors[0] * (sizes / sizes[0]) ** -rate
            (self.rate_line_,) = self.ax_.plot(
                sizes, guide, "--", color="0.5", label=f"rate {rate:.2g}"
            )
        self.ax_.set(xscale="log", yscale="log")
        self.ax_.set(xlabel="Number of samples", ylabel="MISE")
        if label or rate:
            self.ax_.legend()
        return self

    def _sorted(self) -> Any:
        """The sizes in rising order, the MISE, and the two ends of its intervals."""
        sizes = check_sizes(self.n_samples)
        if len(sizes) != len(self.results):
            raise ValueError(
                f"There are {len(sizes)} sizes and {len(self.results)} results. Give "
                "one result for each size."
            )
        if not all(result.mise > 0 for result in self.results):
            raise ValueError("A MISE is 0, which log axes cannot show.")
        rows = [
            (size, result.mise, *result.interval)
            for size, result in zip(sizes, self.results, strict=True)
        ]
        return np.array(sorted(rows)).T


def _check_rate(rate: Any) -> float | None:
    """Check a rate that is a number or None."""
    return None if rate is None else check_positive(rate, "rate")


def _theory_rate(estimator: Any) -> float:
    """The paper's rate for the α of an estimator, or of its kernel."""
    alpha = getattr(getattr(estimator, "kernel", None), "alpha", None)
    alpha = getattr(estimator, "alpha", "auto") if alpha is None else alpha
    if isinstance(alpha, str):
        raise ValueError(
            "rate='theory' needs an estimator with a given alpha or KorobovKernel. "
            "Give that, or give the rate as a number."
        )
    return parameter_rule(1, alpha=alpha).rate
