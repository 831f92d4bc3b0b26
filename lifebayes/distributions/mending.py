"""Give a typed formula the tails that its plain form loses to rounding or overflow."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lifebayes.distributions.checks import TIMES, trial_values
from lifebayes.distributions.family import Family, X
from lifebayes.distributions.limits import End
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.numerics.expr import ZERO, Expr
from lifebayes.numerics.functions import LOG1P, if_negative, log
from lifebayes.numerics.tape import evaluate

_DEPTH = 300.0  # of -log S and -log F, down to which a form must hold


def _tail(end: End, probability: Expr, plain: Expr, values: Callable[[Expr], Array]) -> Expr | None:
    """A probability that vanishes at this end, rewritten, if that is the same function."""
    limit, rest = end.split(probability)
    old, new = values(plain), values(log(rest))
    sound = (old > -10) & (old < -1e-9)
    return rest if limit is ZERO and (np.abs(new - old) < 1e-8)[sound].all() else None


@quiet
def mended(family: Family, cdf: Expr) -> Family:
    """A form is replaced only where it fails, since the plain one is the fastest."""
    trials = trial_values(family)
    columns = {name: np.array([[one[name]] for one in trials]) for name in family.names}

    def values(expression: Expr) -> Array:
        return evaluate(expression, columns | {"x": TIMES})

    middle = len(TIMES) // 2
    lower = _tail(End(columns, TIMES[middle::-1]), cdf, family.log_f, values) or cdf
    upper = _tail(End(columns, TIMES[middle:]), 1 - cdf, family.log_s, values) or 1 - cdf
    log_f = if_negative(cdf - 0.5, log(lower), LOG1P(-upper))
    log_s = if_negative(cdf - 0.5, LOG1P(-lower), log(upper))
    densities = log(lower.diff(X)), log(-upper.diff(X))
    within = (values(log_f) > -_DEPTH) & (values(log_s) > -_DEPTH)

    def simplest(right: Expr, *forms: Expr) -> Expr:
        """The first form that is right. Beyond the depth it may give up, but must not mislead."""
        wanted = values(right)
        for form in forms:
            gap = np.abs(values(form) - wanted)
            if not (np.where(np.isnan(gap), within, gap > 1e-8) & (wanted > -_DEPTH)).any():
                return form
        return right

    log_f = simplest(log_f, family.log_f, log(lower))
    log_s = simplest(log_s, family.log_s, log(upper))
    logpdf = simplest(if_negative(cdf - 0.5, *densities), family.logpdf, *densities)
    rough = family.rough or log_f is not family.log_f or log_s is not family.log_s
    return replace(family, log_f=log_f, log_s=log_s, logpdf=logpdf, rough=rough)
