"""What the steps of a fit share: its settings, a sample, and passes over all rows."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Generic

import numpy as np

from .._io.domain import Domain
from .._io.rows import Rows, Sample
from .._io.sources.source import ArraySource, Source, Sums, empty_column
from .._model.preparation import Preparation
from .._runtime.arrays import Floats
from .._runtime.caller import warn_caller
from .._runtime.threads import in_threads
from .._utils.weights import effective_size
from .bandwidth.smoothing import bandwidths_by_rule
from .rows.jitter import prepare_block, prepare_sample
from .rows.preparation import plan_preparation
from .rows.tally import Tally, point_masses
from .rows.training_set import TrainingSet
from .settings import Settings

#: A point mass with less than this share of the rows hardly bends a fit.
_MIN_TIED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class FitContext:
    """The source of a fit's rows, a prepared sample of them, and the settings."""

    source: Source
    sample: Sample
    preparation: Preparation
    rows: Rows  # the sample, prepared
    bandwidth: Floats | None
    settings: Settings

    @classmethod
    def prepare(cls, source: Source, size: int, settings: Settings) -> "FitContext":
        """Take a sample of about `size` rows, check it, and prepare it."""
        sample = source.sample(size, not settings.only_sums)
        domain = settings.domain
        for j in np.flatnonzero(np.isnan(sample.X).all(axis=0)):
            raise empty_column(settings.names[j])
        domain.check(sample.X)
        if settings.reference.kind != "uniform":
            declared = [d is not None for d in settings.declarations or [None]]
            domain = domain.with_cut_points_away_from(sample.X, but=np.array(declared))
        preparation = settings.preparation or plan_preparation(
            sample,
            domain,
            settings.n_levels,
            settings.declarations,
            settings.zones_if_jittered,
            has_warp=settings.reference.kind != "uniform",
        )
        bandwidth = settings.reference.bandwidth
        if isinstance(bandwidth, str):
            bandwidth = bandwidths_by_rule(bandwidth, sample, domain)
        rows = prepare_sample(preparation, sample)
        if settings.zones_if_jittered and settings.declarations is None:
            _warn_of_point_masses(rows.X, settings.names)
        return cls(source, sample, preparation, rows, bandwidth, settings)

    @property
    def domain(self) -> Domain:
        """The user's domain, with the cut points where the fit has put them."""
        return self.preparation.domain

    @property
    def sampled_fraction(self) -> float:
        """The fraction of all the rows that is in the sample."""
        return len(self.sample.X) / self.sample.n_all_rows

    @property
    def n_effective_rows(self) -> float:
        """Kish's effective number of all the rows, whatever their groups."""
        return round(effective_size(self.rows.weights), 6) / self.sampled_fraction

    def training_set(self) -> TrainingSet:
        """The prepared sample, with weights that add to its effective size."""
        weights = self.rows.weights
        preparation = self.preparation
        return TrainingSet(
            self.rows.X,
            weights / weights.sum() * round(effective_size(weights), 6),
            self.rows.groups,
            bool(len(preparation.group_edges)),
            self.domain,
            self.settings.n_levels,
            preparation.recordings,
            self.settings.target,
        )

    def with_exact_predictors(self) -> "FitContext":
        """The same rows, with jitter only in the target and in datetimes. Noise in a
        predictor would flatten its slope, and widen every interval."""
        target = self.settings.target
        recordings = tuple(
            r if j == target or r.zone else replace(r, resolution=0.0, heap_step=0.0)
            for j, r in enumerate(self.preparation.recordings)
        )
        preparation = replace(self.preparation, recordings=recordings)
        rows = prepare_sample(preparation, self.sample)
        return replace(self, preparation=preparation, rows=rows)

    def add_up(self, function: Callable[[Rows], Sums], name: str) -> Sums:
        """A pass: the sum of `function` over all the rows, prepared a block at a time.
        `name` is for the progress report."""
        if isinstance(self.source, ArraySource):
            return Accumulator(function, name, self.preparation, self.settings)(
                self.source
            )
        # The chunks of a cluster would each report a count of their own.
        sums = self.source.add_up(
            Accumulator(function, name, self.preparation, self.settings.quiet)
        )
        n_rows = self.sample.n_all_rows
        self.settings.progress.count(f"{name}: rows", n_rows, n_rows)
        return sums


def _warn_of_point_masses(X: Floats, names: tuple[object, ...]) -> None:
    """Warn of ties that jitter has left, for a reference that cannot model them."""
    for name, column in zip(names, X.T, strict=True):
        tally = Tally.of(column, np.ones(len(X)))
        value = tally.values[tally.counts.argmax()]
        share = tally.counts.max() / len(X)
        if share >= _MIN_TIED_SHARE and value in point_masses(tally):
            warn_caller(
                f"Column {name!r} has the value {value:g} in "
                f"{share:.0%} of the rows. Only the default "
                "reference models such ties, and this fit will put a spike on them. "
                "Use max_components=1 for a copula that does, or spread them out."
            )


@dataclass(frozen=True, eq=False)
class Accumulator(Generic[Sums]):
    """One array's part of a pass. It can be sent to another process."""

    function: Callable[[Rows], Sums]
    name: str
    preparation: Preparation
    settings: Settings

    def __call__(self, source: ArraySource) -> Sums:
        def block_sums(block: slice) -> Sums:
            seed = [*source.key, block.start]
            return self.function(
                prepare_block(self.preparation, source.read(block), seed)
            )

        def counted(sums: Sums, block: slice) -> Sums:
            self.settings.progress.count(f"{self.name}: rows", block.stop, len(source))
            return sums

        parts = source.blocks() or [slice(0, 0)]
        results = in_threads(block_sums, parts, self.settings.n_jobs)
        return reduce(operator.add, map(counted, results, parts))
