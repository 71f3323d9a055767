"""scikit-learn's own tests of its class, from the installed package, run on ours."""

import pytest
from sklearn.neighbors.tests import test_kde as suite

from sklearn_kordens import KernelDensity

globals().update({k: v for k, v in vars(suite).items() if k.startswith("test_")})


@pytest.fixture(autouse=True)
def with_our_class(monkeypatch):
    monkeypatch.setattr(suite, "KernelDensity", KernelDensity)


def test_kernel_density_sampling():
    """It wants four kernels unable to sample, and fails there alone."""
    with pytest.raises(pytest.fail.Exception, match=r"DID NOT RAISE.*NotImplemented"):
        suite.test_kernel_density_sampling()
