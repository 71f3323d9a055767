"""The values of a numeric column that have probability, within the user's bounds."""

from dataclasses import dataclass

import numpy as np

from .._data.domain import Domain
from .._queries.model import Model
from .._reference.marginals.discrete import Discrete
from .._reference.marginals.transforms import Marginals
from .._reference.warp import MixtureWarp
from .._runtime.arrays import Bools, Floats

# An atom this share of a period before the seam is on it, but for rounding.
_SEAM = 1e-9


@dataclass(frozen=True, eq=False)
class AtomicColumn:
    transform: Discrete
    domain: Domain  # of this column alone
    turned: Domain  # the transform's, which has the seam of a period elsewhere

    @property
    def atoms(self) -> Floats:
        return np.sort(_wrap(self.domain, self.transform.atoms))

    @property
    def step(self) -> float:
        """The usual gap between values."""
        gaps = np.diff(self.transform.atoms)
        return self.transform.step or (np.median(gaps) if len(gaps) else 0.0)

    def snap(self, x: Floats) -> Floats:
        """The values, with those in an atom's box moved to the atom."""
        marginals = Marginals(self.turned, (self.transform,))
        return _wrap(
            self.domain, marginals.at_atoms(self.turned.wrap(x[:, None]))[:, 0]
        )

    def is_atom(self, x: Floats) -> Bools:
        return np.isin(self.snap(x), self.atoms)

    def values(self, low: float, high: float, most: int) -> Floats:
        """All of a discrete column's values if there are at most `most`, and else those
        from `low` to `high`. Empty if these are too many as well."""
        atoms, step = self.transform.atoms, self.transform.step
        if step:  # the values between the atoms have probability too
            first, last = 0.0, np.rint(np.ptp(atoms) / step)
            if last >= most and not self.domain.periodic[0]:
                ends = (np.clip([low, high], *self.transform.support) - atoms[0]) / step
                first, last = np.ceil(ends[0]), np.floor(ends[1])
            if last - first >= most:
                return np.empty(0)
            atoms = atoms[0] + np.arange(first, last + 1) * step
        atoms = np.sort(_wrap(self.domain, atoms))
        if len(atoms) > most:
            atoms = atoms[(low <= atoms) & (atoms <= high)]
        return atoms if len(atoms) <= most else np.empty(0)


def atomic_columns(
    model: Model,
) -> tuple[dict[int, AtomicColumn], dict[int, AtomicColumn]]:
    """The declared discrete columns; and those with point masses, declared or not."""
    discrete: dict[int, AtomicColumn] = {}
    point_masses: dict[int, AtomicColumn] = {}
    warp = model.warp
    transforms = warp.marginals.transforms if isinstance(warp, MixtureWarp) else ()
    for j, transform in enumerate(transforms):
        if not isinstance(transform, Discrete):
            continue
        own, turned = (
            Domain(d.low[[j]], d.high[[j]], d.periodic[[j]])
            for d in (model.domain, warp.domain)
        )
        if not getattr(model.preparation.atoms[j], "exhaustive", True):
            point_masses[j] = AtomicColumn(transform, own, turned)
        elif transform.declared:
            discrete[j] = AtomicColumn(transform, own, turned)
    return discrete, point_masses


def _wrap(domain: Domain, x: Floats) -> Floats:
    x, (low,), (high,) = domain.wrap(x[:, None])[:, 0], domain.low, domain.high
    if domain.periodic[0]:
        return np.where(high - x < _SEAM * (high - low), low, x)
    return x
