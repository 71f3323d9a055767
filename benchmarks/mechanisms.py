"""The mechanisms of the fit, each with the patches that switch it off.

They come in the order of docs/method.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_kordens._korobov import estimate
from sklearn_kordens._korobov.waves import Waves
from sklearn_kordens._learn import fitting, streaming, tails
from sklearn_kordens._learn.kernel import search as kernel_search
from sklearn_kordens._learn.marginals import fit, spline_choice
from sklearn_kordens._learn.mixture import (
    em,
    moderation,
    path,
    shrinkage,
    splitting,
    training,
)
from sklearn_kordens._learn.mixture.stacking import Stack
from sklearn_kordens._learn.rows import preparation, ties
from sklearn_kordens._learn.selection import candidates, comparison, trials
from sklearn_kordens._learn.structure import curve_fit, label_fit
from sklearn_kordens._learn.structure import search as structure
from sklearn_kordens._model.mixture.mixture import Mixture
from sklearn_kordens._model.queries import squared_norm


def any_table(table, declared):
    return True


def has_gaps(table, declared):
    return table.isna().any(axis=None)


def has_labels(table, declared):
    return table.select_dtypes(["number", "datetime"]).shape != table.shape


def has_equal_rows(table, declared):
    return table.duplicated().any() and len(table) < 10_000


def is_undeclared(table, declared):
    return not declared.get("discrete") and len(table) < 10_000


def is_continuous(table, declared):
    is_numeric = table.select_dtypes("number").shape == table.shape
    return is_numeric and not has_gaps(table, declared)


def is_narrow(table, declared):
    """Continuous, and of a size at which the linear estimate alone is quick."""
    return is_continuous(table, declared) and table.shape[1] < 8 and len(table) < 3000


def has_heavy_tails(table, declared):
    numbers = table.select_dtypes("number")
    return ((numbers - numbers.mean()).abs() > 6 * numbers.std()).any(axis=None)


def is_short(table, declared):
    return len(table) < 500


def is_long(table, declared):
    """Continuous, with rows enough to leave most of them out of the sample."""
    return is_continuous(table, declared) and len(table) > 1300


class Mechanism(NamedTuple):
    instead: str
    patches: list[tuple]  # the owner, the name and the new value of each
    acts_on: Callable = any_table
    setting: str = "default"  # a key of `ablation.SETTINGS`


def returning(owner, name, value):
    return [(owner, name, lambda *_, **__: value)]


def no_linear_transforms(data, fit_marginals=fitting.fit_marginals):
    marginals = fit_marginals(data)
    return marginals._replace(linear=marginals.joint)


def no_splines(data, marginals, *rest, listed=trials.list_candidates):
    return listed(data, marginals._replace(joint=marginals.linear), *rest)


def first_candidate(*given, listed=trials.list_candidates):
    return listed(*given)[:1]


def one_kind_of_regression(name):
    """Leave out the ridge regressions, or all subsets but the empty one."""
    models, kept = getattr(shrinkage, name), int(name == "_subsets")
    return [(shrinkage, name, lambda *given: [own[:kept] for own in models(*given)])]


def independent_tails(single, count=1):
    return Mixture.standard(single.network, np.ones(len(single.scales)))


def logarithm_at_once(spline, end, reach, n_straight, tail=tails._tail):
    return tail(spline, end, reach, 0)


def no_label_effects(network, rows, folds, curved, fit_curves=candidates.fit_curves):
    first = len(network.labels)
    curves = fit_curves(network, rows, folds, curved)
    return tuple(tuple(t for t in c if t.parents[0] >= first) for c in curves)


def fixed_priors(
    mixture, statistics, variances, *rest, m_step=training.m_step, **named
):
    return m_step(mixture, statistics, variances, *rest, **named)[0], variances


def best_size_alone(logs, row_weights):
    joint = logs[:, 0]
    scores = np.average(joint, axis=1, weights=row_weights)
    weights = 1e-12 + (scores == scores.max())
    return Stack(weights, joint[scores.argmax()], scores.max(), scores.max())


def no_final_steps(self, max_steps=None, run_em=training.Trainer.run_em):
    if max_steps != path._FINAL_STEPS:
        run_em(self, max_steps)


def no_waves(rows, mirrored, resolution):
    return Waves.none(len(mirrored)), mirrored


def equal_weights(energy, dependent):
    return np.full(len(energy), min(2 / len(energy), 1))


def of_the_kernel(instead, patches):
    return Mechanism(instead, patches, is_narrow, 'warp="marginal"')


MECHANISMS = {
    "jitter": Mechanism(
        "Rounded values stay",
        [
            *returning(ties, "_typical_spacing", 0.0),
            (preparation, "with_heaps", lambda recording, *_: recording),
        ],
        is_undeclared,
    ),
    "histograms": Mechanism(
        "Coarse values are only jittered",
        returning(ties, "_steps_show", False),
        is_undeclared,
    ),
    "point masses": Mechanism(
        "None are found", returning(ties, "lone_masses", np.empty(0)), is_undeclared
    ),
    "ties": Mechanism(
        "Equal rows are always duplicates",
        [
            (preparation, "_TIED_COUNT_RATIO", np.inf),
            *returning(preparation, "_ties_are_likely", False),
        ],
        has_equal_rows,
    ),
    "corrected AIC": Mechanism(
        "Akaike's own penalty",
        returning(spline_choice, "small_sample_factor", 1),
        is_short,
    ),
    "linear transforms": Mechanism(
        "Not tried", [(fitting, "fit_marginals", no_linear_transforms)]
    ),
    "splines": Mechanism(
        "Not tried under a mixture",
        [(trials, "list_candidates", no_splines)],
    ),
    "latent scale": Mechanism(
        "Always 1", [(fit, "_MAX_REACH", np.inf)], has_heavy_tails
    ),
    "column sets": Mechanism(
        "The mixture takes every column",
        [
            *returning(comparison, "smaller_sets", []),
            *returning(comparison, "_beats", True),
        ],
    ),
    "curves": Mechanism(
        "Not tried", [(candidates, "_with_curves", lambda linear, *_: linear)]
    ),
    "extrapolation": Mechanism(
        "A curve's series holds everywhere",
        returning(curve_fit, "_extrapolation", None),
    ),
    "order": Mechanism(
        "The table's own",
        [(candidates, "causal_order", lambda net, _: np.arange(len(net.columns)))],
    ),
    "label effects": Mechanism(
        "None on numbers or labels",
        [
            (candidates, "fit_curves", no_label_effects),
            *returning(label_fit, "_fit_tables", ()),
        ],
        has_labels,
    ),
    "pooled shifts": Mechanism(
        "Each column tests a label by itself",
        returning(structure.MatchingPursuit, "shifting_labels", []),
        has_labels,
    ),
    "initial fill": Mechanism(
        "Gaps start as random values of their column",
        [(candidates, "_better_guess", lambda network, rows: rows.filled)],
        has_gaps,
    ),
    "selection": Mechanism(
        "The first candidate", [(trials, "list_candidates", first_candidate)]
    ),
    "screening": Mechanism(
        "Every candidate gets all the folds",
        [(trials, "_N_FINALISTS", None), (trials, "_FINALIST_FOLDS", 6)],
    ),
    "ridge": Mechanism("Subsets alone", one_kind_of_regression("_ridges")),
    "subsets": Mechanism("Ridge regressions alone", one_kind_of_regression("_subsets")),
    "shared prior": Mechanism(
        "Every model is as likely", [(shrinkage, "_PRIOR_STEPS", 0)]
    ),
    "ARD": Mechanism("Fixed priors on slopes", [(training, "m_step", fixed_priors)]),
    "moderation": Mechanism(
        "Each variance alone",
        [(moderation, "_MAX_PRIOR_ROWS", 1e-3)],
    ),
    "cutoff": Mechanism("Every responsibility counts", returning(em, "cutoff", 1e-12)),
    "momentum": Mechanism("Plain steps of EM", [(training, "_MOMENTUM", 0.0)]),
    "stopping rule": Mechanism("8 steps of EM", [(training, "_MAX_STEPS", 8)]),
    "wide splits": Mechanism("Any direction", [(splitting, "_WIDTH_POWER", 0.0)]),
    "level splits": Mechanism(
        "Random splits alone",
        [(training, "split_off_levels", lambda mixture, halves, *_: halves)],
        has_labels,
    ),
    "complexity penalty": Mechanism(
        "Any gain lets the size double",
        [(path, "_COMPONENTS_PER_PENALTY", 2**20)],
    ),
    "averaging": Mechanism("One fold", returning(path.ModelPath, "folds_for", 1)),
    "stacking": Mechanism("The best size alone", [(path, "stack", best_size_alone)]),
    "size factor": Mechanism(
        "The stacking weights as they are", [(path, "_SIZE_POWER", 0.0)]
    ),
    "final steps": Mechanism(
        "Held-out rows stay out", [(training.Trainer, "run_em", no_final_steps)]
    ),
    "tail components": Mechanism(
        "One, with independent columns",
        [(path, "tail_components", independent_tails)],
    ),
    "straight tails": Mechanism(
        "The logarithm at once", [(tails, "_tail", logarithm_at_once)]
    ),
    "tails": Mechanism(
        "The logarithm alone", [(fitting, "with_tails", lambda warp, *_: warp)]
    ),
    "control variate": Mechanism(
        "One step of EM for each pass",
        [(training, "_STEPS_PER_PASS", 1)],
        is_long,
        "passes",
    ),
    "stream statistics": Mechanism(
        "The sample alone",
        [(streaming, "_update_mixture", lambda model, _, stream, *__: (model, stream))],
        is_long,
        "stream",
    ),
    "drift": Mechanism(
        "Not watched", returning(streaming, "drift", 0.0), is_long, "sorted stream"
    ),
    "frequencies": of_the_kernel("None", [(kernel_search, "find_waves", no_waves)]),
    "column weights": of_the_kernel(
        "Equal", [(kernel_search, "_column_weights", equal_weights)]
    ),
    "lattice growth": of_the_kernel(
        "The first N", [(kernel_search.KernelSearch, "grow", lambda self, best: best)]
    ),
    "positive part": of_the_kernel(
        "The default one",
        [(estimate, "choose_positive_part", lambda *given: given[-1])],
    ),
    "Parseval": Mechanism(
        "Plain quadrature for ∫f² on the torus",
        [
            (squared_norm, "UniformWarp", type(None)),
            (squared_norm, "_squared", lambda warp: warp),
        ],
        is_narrow,
        "warp=False",
    ),
}
