"""How a density meets an end of its support, which decides how that end can be estimated."""

from collections.abc import Mapping

import numpy as np

from lifebayes.distributions.checks import trial_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.expr.graph import Expr
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors


def _trials(family: Family, fixed: Mapping[str, float]) -> dict[str, Numbers]:
    trials = trial_values(family)
    return {**{name: np.array([one[name] for one in trials]) for name in family.names}, **fixed}


def density_jumps_at(family: Family, end: Expr, fixed: Mapping[str, float]) -> bool:
    """Whether the density jumps at this end, as the Pareto's does, whatever the parameters."""
    values = _trials(family, fixed)
    if end.kind not in ("constant", "symbol"):  # rounding hides the density just there
        return bool((np.abs(least_power(family, fixed, values) - 1) < 0.01).all())
    return bool(np.isfinite(evaluate(family.logpdf, values | {"x": evaluate(end, values)})).all())


def estimated_endpoints(family: Family, fixed: Mapping[str, float]) -> list[tuple[Expr, int]]:
    """The ends that are estimated, each with 1 if it is the lower and -1 if the upper."""
    ends = (family.support.low, 1), (family.support.high, -1)
    return [(e, side) for e, side in ends if any(s.name not in fixed for s in e.walk() if s.name)]


@ignore_fp_errors
def least_power(family: Family, fixed: Mapping[str, float], values: Mapping[str, Numbers]) -> Array:
    """The least k for which the mass within d of an estimated end goes as d^k; inf without one."""
    least = np.array(np.inf)
    for end, side in estimated_endpoints(family, fixed):
        edge, tail = evaluate(end, values), family.logcdf_fast if side > 0 else family.logsf_fast
        width = quantile_at_logit(family, values, np.array(-side * 1.0)) - edge
        near, nearer = (evaluate(tail, {**values, "x": edge + d * width}) for d in (1e-4, 1e-6))
        least = np.minimum(
            least, np.where(nearer == -np.inf, np.inf, (near - nearer) / np.log(100))
        )
    return least


def is_regular(family: Family, fixed: Mapping[str, float], values: Mapping[str, Numbers]) -> Array:
    """Up to a power of 2 the information about an end is infinite (Smith 1985)."""
    return least_power(family, fixed, values) > 2.001


def has_pole(family: Family, fixed: Mapping[str, float]) -> bool:
    """Whether the density can be infinite at an estimated end, and so the likelihood too."""
    return bool((least_power(family, fixed, _trials(family, fixed)) < 0.95).any())
