"""What Kazashi and Nobile prove about their estimator, as numbers."""

from ._bound import MISEBound, mise_bound
from ._limit import LimitEstimate, limit_estimate
from ._rules import ParameterRule, parameter_rule

__all__ = [
    "LimitEstimate",
    "MISEBound",
    "ParameterRule",
    "limit_estimate",
    "mise_bound",
    "parameter_rule",
]
