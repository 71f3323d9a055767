"""Primes, and the cyclic order of the residues modulo one."""

import math

import numpy as np

from .._runtime.arrays import Ints


def is_prime(n: int) -> bool:
    """Tell whether n is prime."""
    return n >= 2 and all(n % p for p in range(2, math.isqrt(n) + 1))


def next_prime(n: int) -> int:
    """Return the smallest prime at or above n."""
    n = max(int(n), 2)
    while not is_prime(n):
        n += 1
    return n


def cyclic_residues(prime: int) -> Ints:
    """Return 1..(p−1)/2 in the order ±g^0, ±g^1, ... of a primitive root g.

    Multiplying all of them by one of them then rotates the list.
    """
    order = prime - 1
    small = [q for q in range(1, math.isqrt(order) + 1) if order % q == 0]
    factors = [q for q in {*small, *(order // q for q in small)} if is_prime(q)]
    root = next(
        g
        for g in range(2, prime)
        if all(pow(g, order // q, prime) != 1 for q in factors)
    )
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < order // 2:
        powers = np.append(powers, powers * pow(root, len(powers), prime) % prime)
    return np.minimum(powers, prime - powers)[: order // 2]
