"""The mechanisms of the fit, each with the patches that switch it off."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_kordens._fit import reference, streaming
from sklearn_kordens._reference import preparation
from sklearn_kordens._reference.choice import contest, race
from sklearn_kordens._reference.marginals import fit as marginal_fit
from sklearn_kordens._reference.marginals import ties
from sklearn_kordens._reference.mixture import conditioning, path, training


class Mechanism(NamedTuple):
    instead: str
    patches: list[tuple]  # the owner, the name and the new value of each
    regime: str = "fit"
    acts_on: Callable = lambda table, discrete: True


def has_gaps(table, discrete):
    return table.isna().any(axis=None)


def is_undeclared(table, discrete):
    return discrete is None


def with_classes(*classes):
    def fit_marginals(data):
        found, effect = marginal_fit.fit_marginals(data)
        return [found[i] for i in (*classes, 3)], effect

    return [(reference, "fit_marginals", fit_marginals)]


def only_candidate(index, listed=contest.list_candidates):
    return [(contest, "list_candidates", lambda *given: [listed(*given)[index]])]


def best_at(size):
    def winner(self):
        while self._size < size and len(self._entries) > 1 and self._grow():
            pass
        if not self._size:
            return self._entries[0].candidate, None
        best = max(self._entries, key=lambda entry: entry.weights @ entry.logs)
        whole = self._n_folds == 6 and not best.candidate.rows.missing.any()
        return best.candidate, best.path if whole else None

    return [(race.Race, "winner", winner), (race, "_survivors", lambda e, _: e)]


def no_credit(entries, _, survivors=race._survivors):
    return survivors(entries, lambda own, other: 0)


def steps(count):
    def run_em(self, most_steps=count, run=training.Trainer.run_em):
        run(self, most_steps)

    return [(training.Trainer, "run_em", run_em), (training, "_FEWEST_STEPS", count)]


MECHANISMS = {
    "credits": Mechanism("No credits", [(race, "_survivors", no_credit)]),
    "first": Mechanism("The first candidate", only_candidate(0)),
    "at8": Mechanism("The best at 8 components", best_at(8)),
    "at32": Mechanism("The best at 32 components", best_at(32)),
    "linear": Mechanism("No linear class", with_classes(1, 1, 2)),
    "plain": Mechanism("No plain class", with_classes(0, 0, 2)),
    "smooth": Mechanism("No smooth class", with_classes(0, 1, 1)),
    "cap": Mechanism("The best for the smooth class", with_classes(0, 1, 3)),
    "pruning": Mechanism(
        "Every size is kept",
        [(path.ModelPath, "choose", lambda self, _: list(range(len(self._entries))))],
    ),
    "width": Mechanism("No width power", [(training, "_WIDTH_POWER", 0)]),
    "steps12": Mechanism("12 steps", steps(12)),
    "steps20": Mechanism("20 steps", steps(20)),
    "variates": Mechanism(
        "One step a pass", [(training, "_STEPS_A_PASS", 1)], "passes"
    ),
    "incremental": Mechanism(
        "The sample alone",
        [
            (
                streaming,
                "_incremental_em",
                lambda model, _, stream, *rest: (model, stream),
            )
        ],
        "stream",
    ),
    "misfit": Mechanism(
        "No misfit test", [(streaming, "_misfit", lambda *_: 0.0)], "sorted stream"
    ),
    "drift": Mechanism(
        "No histograms", [(streaming, "_drift", lambda *_: 0.0)], "sorted stream"
    ),
    "shortlist": Mechanism(
        "All components", [(conditioning, "SHORTLIST", 10**9)], acts_on=has_gaps
    ),
    "cells": Mechanism(
        "Jitter alone", [(ties, "_steps_show", lambda *_: False)], acts_on=is_undeclared
    ),
    "masses": Mechanism(
        "No point masses",
        [(ties, "point_masses", lambda tally: tally.values[:0])],
        acts_on=is_undeclared,
    ),
    "heaps": Mechanism("No heaps", [(preparation, "_HEAP", np.inf)]),
    "crowded": Mechanism(
        "Copies merged", [(preparation, "_crowded", lambda *_: False)]
    ),
}
