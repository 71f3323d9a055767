"""How large a mixture the rows support, judged on held-out rows."""

import numpy as np

from .._runtime.arrays import Bools, Floats, Ints
from .mixture import Components, Mixture, capacity
from .mixture_em import LatentRows, split

#: Each mixture grows out of the one before it.
SIZES = (1, 2, 3, 6, 12, 24, 48, 96, 192)
# Up to this size, growth goes on without a gain: a ring shows none at first.
_ALWAYS_TRIED = 12
_ROWS_A_COMPONENT = 10
# A fifth of the rows is held out. Small data takes turns, until this many were.
_PARTS, _ENOUGH_HELD_OUT = 5, 500
# A size must gain this many nats a row, and this many in all, to be used.
_LEAST_GAIN, _LEAST_NATS = 2e-3, 1.5
# Every query pays for each component, so a large size must gain in proportion.
_GAIN_A_COMPONENT = 6e-5
# The independent law keeps the weight of this many rows, for the ones that stray.
_STRAY_ROWS = 1.0
# EM steps that take the held-out rows in at the end.
_LAST_STEPS = 6


def independent(low: Floats, high: Floats, circular: Bools, flat: Bools) -> Mixture:
    """The mixture that ties no columns."""
    none = Components(np.ones(1), np.zeros((0, 1, 1)), np.zeros((0, 1)))
    return Mixture(low, high, circular, flat, np.zeros(len(low), bool), none)


class Ladder:
    """Mixtures of growing size on the same latent rows, and their best blend.

    The blend, chosen on held-out rows, includes the independent law. Its small
    mixtures give the large ones heavier tails.
    """

    def __init__(
        self, base: Mixture, tied: Bools, latent: Floats, weights: Floats, groups: Ints
    ) -> None:
        """`weights` add to the effective number of rows; a group is never parted."""
        self._base, self._tied = base, tied
        self._latent, self._weights = latent[tied], weights
        self._axes = [base.axes[j] for j in np.flatnonzero(tied)]
        turns = int(
            np.clip(np.ceil(_PARTS * _ENOUGH_HELD_OUT / weights.sum()), 1, _PARTS)
        )
        masks = [groups % _PARTS == turn for turn in range(turns)]
        masks = [m for m in masks if tied.any() and 0 < m.sum() < len(m) - 1]
        self._turns = [(self._rows(~mask), self._rows(mask)) for mask in masks]
        self._largest = min(
            (capacity(base.circular)[0] - 1) // max(len(masks), 1),
            max(weights.sum() / _ROWS_A_COMPONENT, 1) if masks else 0,
        )
        self._held_out = np.concatenate([np.empty(0, int), *map(np.flatnonzero, masks)])
        alone = independent(
            base.low[tied], base.high[tied], base.circular[tied], base.flat[tied]
        )
        everywhere = alone.walk(self._latent).log_density
        self._logs = [everywhere[self._held_out]]
        self._rungs: list[list[Components]] = []
        #: The blend's mean gain over the independent law, after each size.
        self.gains = [0.0]

    @property
    def can_grow(self) -> bool:
        n_rungs = len(self._rungs)
        if n_rungs == len(SIZES) or SIZES[n_rungs] > self._largest:
            return False
        if SIZES[n_rungs] <= _ALWAYS_TRIED:
            return True
        return self.gains[-1] - self.gains[-2] > self._least_gain(SIZES[n_rungs])

    def _least_gain(self, size: int) -> float:
        return max(
            _LEAST_GAIN,
            _GAIN_A_COMPONENT * size,
            _LEAST_NATS / self._weights[self._held_out].sum(),
        )

    def held_out_mean(self, values: Floats) -> float:
        """The mean of one value for each row, over the rows that judge the gains."""
        judges = self._held_out if len(self._held_out) else slice(None)
        return float(np.average(values[judges], weights=self._weights[judges]))

    def grow(self) -> None:
        size, rung, logs = SIZES[len(self._rungs)], [], []
        for turn, (training, held_out) in enumerate(self._turns):
            start = (
                split(self._rungs[-1][turn], size)
                if self._rungs
                else training.single_component()
            )
            rung.append(training.improve(start))
            logs.append(held_out.log_density(rung[-1]))
        self._rungs.append(rung)
        self._logs.append(np.concatenate(logs))
        self.gains.append(self._blend(list(range(len(self._logs))))[1])

    def finish(self) -> Mixture:
        chosen = self._choose() if self._rungs else [0]
        if chosen == [0]:
            return self._base
        shares = self._blend(chosen)[0]
        parts: list[Components] = []
        everything = self._rows(np.ones(len(self._weights), bool))
        for share, index in zip(shares[1:], chosen[1:], strict=True):
            rung = self._rungs[index - 1]
            # Several turns have seen all the rows between them, and are averaged.
            if len(rung) == 1:
                rung = [everything.improve(rung[0], _LAST_STEPS)]
            parts += [c._replace(weights=c.weights * share / len(rung)) for c in rung]
        stray = _STRAY_ROWS / self._weights.sum()
        return self._base.blended(self._tied, shares[0] + stray, parts)

    def _choose(self) -> list[int]:
        """Add to the blend, one by one, the smallest size that gains about the most."""
        sizes = [1, *(sum(len(c.weights) for c in rung) for rung in self._rungs)]
        chosen, gain = [0], 0.0
        while True:
            room = capacity(self._base.circular)[0] - sum(sizes[i] for i in chosen)
            fits = [
                i for i, size in enumerate(sizes) if size <= room and i not in chosen
            ]
            gains = np.array([self._blend([*chosen, i])[1] for i in fits])
            profits = gains - gain - [self._least_gain(sizes[i]) for i in fits]
            if not fits or profits.max() < 0:
                return chosen
            best = np.argmax(profits >= profits.max() - _LEAST_GAIN / 2)
            chosen, gain = [*chosen, fits[best]], gains[best]

    def _blend(self, which: list[int]) -> tuple[Floats, float]:
        """The shares of some sizes that held-out rows like best, and their gain."""
        logs = np.array([self._logs[i] for i in which])
        weights = self._weights[self._held_out] / self._weights[self._held_out].sum()
        top = logs.max(axis=0)
        densities, shares = np.exp(logs - top), np.full(len(which), 1 / len(which))
        for _ in range(40):
            shares *= densities @ (weights / (shares @ densities))
            shares += 1e-12
        return shares, float(
            weights @ (np.log(shares @ densities) + top - self._logs[0])
        )

    def _rows(self, mask: Bools) -> LatentRows:
        return LatentRows(self._latent[:, mask], self._weights[mask], self._axes)
