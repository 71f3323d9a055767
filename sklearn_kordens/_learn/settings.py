"""An estimator's parameters, checked and resolved for some columns."""

from dataclasses import dataclass, replace
from typing import Literal

from .._io.cache import Cache
from .._io.domain import Domain
from .._model.preparation import Preparation
from .._runtime.arrays import Floats, Ints
from .._runtime.progress import Progress
from .kernel.search import KernelSettings
from .rows.ties import Declaration

#: The four kinds of reference: uniform on a box, the product of the marginals, a
#: Gaussian KDE, and a mixture that is learnt by EM, which may lose to the marginals.
ReferenceKind = Literal["uniform", "marginal", "kde", "mixture"]


@dataclass(frozen=True, eq=False)
class Reference:
    """The reference that `warp`, `bandwidth` and `max_components` ask for."""

    kind: ReferenceKind
    #: One width for each column, or a rule's name. Under a uniform reference, it is the
    #: linear estimate alone that follows the KDE.
    bandwidth: Floats | str | None
    max_components: float  # infinite for no limit


@dataclass(frozen=True, eq=False)
class Settings:
    """What the user has asked of a fit."""

    domain: Domain
    names: tuple[object, ...]  # of the columns, for messages
    n_levels: Ints  # for each column: its number of labels, or 0
    zones: tuple[str | None, ...]  # for each column of datetimes: its time zone
    declarations: tuple[Declaration, ...] | None  # None if no column may have atoms
    kernel: KernelSettings
    reference: Reference
    n_jobs: int | None
    progress: Progress
    cache: Cache
    #: The column that a classifier or a regressor predicts from the others, if any. The
    #: mixture is then chosen by its conditional density.
    target: int | None = None
    #: How another fit has read the same table, if this one is to score on its scale.
    preparation: Preparation | None = None

    @property
    def zones_if_jittered(self) -> tuple[str | None, ...] | None:
        """The `zones`, or None if rounded values are to stay as they are.

        They do if the rows choose nothing, as in the paper's setting, or if a bandwidth
        blurs them anyway.
        """
        chooses_nothing = self.only_sums and self.kernel.lam is not None
        if chooses_nothing or self.reference.bandwidth is not None:
            return None
        return self.zones

    @property
    def quiet(self) -> "Settings":
        """The settings for a further fit, which reports nothing."""
        return replace(self, progress=Progress("", 0))

    @property
    def only_sums(self) -> bool:
        """Whether the rows choose nothing but λ and the positive part."""
        fixed = self.reference.kind == "uniform" and self.kernel.fixes_design
        return fixed and not isinstance(self.reference.bandwidth, str)
