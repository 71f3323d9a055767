import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from sklearn_kordens.kernels import (
    KorobovKernel,
    OrderDependentWeights,
    PODWeights,
    SubsetWeights,
)
from sklearn_kordens.kernels._weights import as_weights
from tests.reference import WEIGHT_KINDS, subset_weights

WITH_ZEROS = [
    [0, 0.5, 0, 2],
    0.0,
    PODWeights([0, 1, 0], [0, 1, 2, 3]),
    OrderDependentWeights([0]),
    OrderDependentWeights([1, 2, 3, 4, 5, 6]),
]
VALUES = [
    *(WEIGHT_KINDS[kind] for kind in ("order", "pod", "subset")),
    KorobovKernel(2, [1, 0.5]),
    KorobovKernel(3, WEIGHT_KINDS["subset"]),
]


@pytest.mark.parametrize("gamma", [*WEIGHT_KINDS.values(), *WITH_ZEROS], ids=repr)
@pytest.mark.parametrize("power", [1, 2, 0.3])
def test_combine_is_the_sum_over_subsets(gamma, power):
    terms = np.random.default_rng(0).random((4, 7))
    expected = sum(
        weight**power * terms[list(u)].prod(axis=0)
        for u, weight in subset_weights(gamma, 4).items()
        if u
    )
    assert_allclose(as_weights(gamma, 4).power(power).combine(terms), expected, 1e-14)


def test_pod_needs_only_quadratically_many_products():
    products = []

    def multiply(accumulated, term):
        products.append(term)
        return accumulated * term

    total = PODWeights(np.ones(40), np.full(40, 0.5)).combine(np.ones(40), multiply)
    assert total == pytest.approx(1.5**40 - 1, rel=1e-13)
    assert len(products) <= 40**2 / 2


@pytest.mark.parametrize("value", VALUES, ids=repr)
def test_behaves_as_a_value(value):
    pickled = pickle.dumps(value)
    assert b"sklearn_kordens.kernels._" not in pickled
    assert b"numpy" not in pickled
    (candidate,) = ParameterGrid({"gamma": [value]})
    twins = [pickle.loads(pickled), copy.deepcopy(value), clone(value, safe=False)]
    assert {value} == {*twins, eval(repr(value)), candidate["gamma"]}
    assert VALUES.count(value) == 1
    assert np.asarray(value).shape == ()
    with pytest.raises(AttributeError, match="immutable"):
        value.gamma = 1


def test_does_not_share_the_callers_array():
    gamma = np.ones(2)
    weights = PODWeights([1], gamma)
    gamma[0] = 5
    assert weights == PODWeights([1], [1, 1])
    with pytest.raises(ValueError, match="read-only"):
        weights.gamma[0] = 5


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: as_weights(-1, 2), ValueError, "gamma must be finite and at least"),
        (lambda: as_weights([1, np.nan], 2), ValueError, "gamma must be finite"),
        (lambda: as_weights([1], 2), ValueError, "gamma has 1 entries"),
        (lambda: as_weights([[1, 1]], 2), ValueError, "gamma must be a number"),
        (lambda: as_weights("1", 2), TypeError, "gamma must be a number"),
        (lambda: as_weights({(0,): 1}, 2), TypeError, "SubsetWeights"),
        (lambda: as_weights(PODWeights([1], [1]), 2), ValueError, "gamma has 1"),
        (lambda: as_weights(SubsetWeights({(2,): 1}), 2), ValueError, "column 2"),
        (lambda: as_weights(1e200, 2).power(2), ValueError, "gamma overflows"),
        (lambda: OrderDependentWeights(1), ValueError, "orders"),
        (lambda: SubsetWeights({}), ValueError, "subsets"),
        (lambda: SubsetWeights([1]), TypeError, "subsets"),
        (lambda: SubsetWeights({0: 1}), TypeError, "tuples"),
        (lambda: SubsetWeights({(): 1}), ValueError, "one or more"),
        (lambda: SubsetWeights({(0, 0): 1}), ValueError, "different"),
        (lambda: SubsetWeights({(0, 1): 1, (1, 0): 2}), ValueError, "twice"),
    ],
)
def test_bad_input(build, error, message):
    with pytest.raises(error, match=message):
        build()
