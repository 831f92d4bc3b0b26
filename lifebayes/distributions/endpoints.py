"""The behaviour of a density at an endpoint of its support that is estimated (a threshold).

If the probability within a distance d of the endpoint behaves like d^k, then k decides what
estimation can do (Smith 1985). For k > 2 the usual asymptotics hold. For k = 1 the density jumps,
and the MLE of the endpoint is the extreme observation. For k < 1 the likelihood is unbounded.

Throughout, `fixed` holds the parameters that are not estimated.
"""

from collections.abc import Mapping

import numpy as np

from lifebayes.distributions.checks import trial_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.expr.graph import Expr
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors

# The exponent k is a numerical estimate, so each comparison allows for its error.
_JUMP_TOLERANCE = 0.01
_REGULAR_ABOVE = 2.001
MAX_EXPONENT_OF_POLE = 0.95


def trial_arrays(family: Family, fixed: Mapping[str, float]) -> dict[str, Numbers]:
    """The trial values of each free parameter as one array, beside the fixed values."""
    trials = trial_values(family)
    return {**{name: np.array([one[name] for one in trials]) for name in family.names}, **fixed}


def density_jumps_at(family: Family, end: Expr, fixed: Mapping[str, float]) -> bool:
    """Whether the density is finite and positive at this endpoint, at all trial values.

    The Pareto density is an example.
    """
    values = trial_arrays(family, fixed)
    if end.kind not in ("constant", "symbol"):
        # A computed endpoint is rounded, so the density cannot be evaluated exactly on it.
        return bool((np.abs(endpoint_exponent(family, fixed, values) - 1) < _JUMP_TOLERANCE).all())
    return bool(np.isfinite(evaluate(family.logpdf, values | {"x": evaluate(end, values)})).all())


def estimated_endpoints(family: Family, fixed: Mapping[str, float]) -> list[tuple[Expr, int]]:
    """The endpoints that depend on a free parameter, each with 1 if lower or -1 if upper."""
    ends = (family.support.low, 1), (family.support.high, -1)
    return [(e, side) for e, side in ends if any(s.name not in fixed for s in e.walk() if s.name)]


@ignore_fp_errors
def endpoint_exponent(
    family: Family, fixed: Mapping[str, float], values: Mapping[str, Numbers]
) -> Array:
    """The smallest exponent k among the estimated endpoints, or infinity if there is none.

    It is the slope of the log tail probability against log d between two small distances.
    """
    smallest = np.array(np.inf)
    for end, side in estimated_endpoints(family, fixed):
        edge, tail = evaluate(end, values), family.logcdf_fast if side > 0 else family.logsf_fast
        width = quantile_at_logit(family, values, np.array(-side * 1.0)) - edge
        near, nearer = (evaluate(tail, {**values, "x": edge + d * width}) for d in (1e-4, 1e-6))
        smallest = np.minimum(
            smallest, np.where(nearer == -np.inf, np.inf, (near - nearer) / np.log(100))
        )
    return smallest


def is_regular(family: Family, fixed: Mapping[str, float], values: Mapping[str, Numbers]) -> Array:
    """Whether the Fisher information about every estimated endpoint is finite."""
    return endpoint_exponent(family, fixed, values) > _REGULAR_ABOVE


def density_may_be_unbounded(family: Family, fixed: Mapping[str, float]) -> bool:
    """Whether the density, and so the likelihood, can be infinite at an estimated endpoint."""
    return bool(
        (endpoint_exponent(family, fixed, trial_arrays(family, fixed)) < MAX_EXPONENT_OF_POLE).any()
    )
