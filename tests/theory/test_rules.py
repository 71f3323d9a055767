import pytest

from sklearn_kordens.theory import parameter_rule


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(
    ("alpha", "epsilon", "delta"), [(2, 0, 0), (2, 0.1, 0.1), (4, 0.3, 0.5)]
)
def test_all_three_terms_fall_at_the_corollarys_rate(smooth, alpha, epsilon, delta):
    m = 10**8
    rule = parameter_rule(m, alpha=alpha, smooth=smooth, epsilon=epsilon, delta=delta)
    rate = 1 / (1 + 1 / (2 * alpha if smooth else alpha) + epsilon)
    assert rule.rate == pytest.approx(rate)
    assert rule.lam ** (2 if smooth else 1) * m**rate == pytest.approx(1)
    assert m**rate / (m * rule.lam**rule.tau) == pytest.approx(1)
    # N exceeds 1e5 here, where the next prime is less than 0.1% further on.
    assert 0.999 < rule.n_lattice ** (2 * delta - alpha / 2) * m**rate <= 1


def test_n_is_the_next_prime():
    assert parameter_rule(7**5, alpha=4).n_lattice == 53  # N* = 49
    assert parameter_rule(1, alpha=2).n_lattice == 2
    for prime in 3, 5, 7, 11, 13:  # N* is the prime itself, whatever the rounding
        assert parameter_rule(prime**2, alpha=3).n_lattice == prime


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"epsilon": 0.6}, "epsilon"),
        ({"epsilon": 0.3, "smooth": True}, "epsilon"),
        ({"delta": 0.5}, "delta"),
        ({"delta": 0.499}, "lattice points"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        parameter_rule(1000, alpha=2, **arguments)
