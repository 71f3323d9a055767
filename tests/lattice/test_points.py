import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_kordens.lattice import lattice_points
from sklearn_kordens.lattice._primes import cyclic_residues, next_prime


def test_points_take_any_integers():
    z = [1, -3, 4, 0, 2**62 + 1]
    expected = [[k * entry % 12 / 12 for entry in z] for k in range(12)]
    assert_array_equal(lattice_points(12, z), expected)
    assert_array_equal(lattice_points(1, [5]), [[0]])


@pytest.mark.parametrize(
    ("n", "z", "error", "name"),
    [
        (0, [1], ValueError, "n_lattice"),
        (2**40, [1], ValueError, "n_lattice"),
        (5.0, [1], TypeError, "n_lattice"),
        (5, [], ValueError, "generating_vector"),
        (5, [1.5], TypeError, "generating_vector"),
    ],
)
def test_bad_input(n, z, error, name):
    with pytest.raises(error, match=name):
        lattice_points(n, z)


def test_next_prime():
    starts = [0, 2, 3, 4, 24, 120, 1021, 10**6]
    assert [next_prime(n) for n in starts] == [2, 2, 3, 5, 29, 127, 1021, 1000003]


@pytest.mark.parametrize("prime", [3, 5, 7, 41, 191, 1021])
def test_multiplying_rotates_the_cyclic_residues(prime):
    residues = cyclic_residues(prime)
    assert sorted(residues) == list(range(1, prime // 2 + 1))
    products = residues * residues[-1] % prime
    assert_array_equal(np.minimum(products, prime - products), np.roll(residues, 1))
