"""The classical estimators. Each is a criterion to be maximised."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from lifebayes.distributions.family import Family, X
from lifebayes.distributions.model import Model
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.expr import Expr
from lifebayes.numerics.functions import exp, if_negative, log1mexp
from lifebayes.numerics.kernel import Objective
from lifebayes.numerics.sums import INCREMENT, total
from lifebayes.samples.sample import Events, Sample, data_symbol, log_likelihood

Criterion = Callable[[Model, Sample], Objective]

A, B, C = (data_symbol(f"coefficient {letter}") for letter in "abc")


def _objective(model: Model, sample: Sample, term: Expr, *coefficients: Array) -> Objective:
    assert sample.events is not None
    data = {s.name: np.atleast_2d(c) for s, c in zip((A, B, C), coefficients, strict=False)}
    return model.objective(total(term, X), data | {"x": sample.events.time}, sample.size)


def _ranks(sample: Sample) -> tuple[Array, int]:
    assert sample.events is not None
    n = sample.events.time.shape[1]
    return np.arange(1.0, n + 1), n


def anderson_darling(model: Model, sample: Sample) -> Objective:
    i, n = _ranks(sample)
    term = A * model.family.log_f + B * model.family.log_s
    return _objective(model, sample, term, (2 * i - 1) / n, (2 * (n - i) + 1) / n)


def cramer_von_mises(model: Model, sample: Sample) -> Objective:
    i, n = _ranks(sample)
    return _objective(model, sample, -((exp(model.family.log_f) - A) ** 2), (2 * i - 1) / (2 * n))


def least_squares(model: Model, sample: Sample) -> Objective:
    i, n = _ranks(sample)
    return _objective(model, sample, -((exp(model.family.log_f) - A) ** 2), i / (n + 1))


def weighted_least_squares(model: Model, sample: Sample) -> Objective:
    """The weights are proportional to 1/Var F(x_(i))."""
    i, n = _ranks(sample)
    term = -B * (exp(model.family.log_f) - A) ** 2
    return _objective(model, sample, term, i / (n + 1), (n + 1) ** 2 / (i * (n - i + 1)))


@lru_cache(maxsize=64)
def _spacing_terms(family: Family) -> tuple[Expr, Expr]:
    # With H = -log S, a spacing is S(x_(i-1)) (1 - exp(-(H_i - H_(i-1)))). The last one, S(x_n),
    # shifts the index of the first factor, so each observation brings its own S.
    spacing = family.logsf + log1mexp(INCREMENT(-family.logsf))
    return spacing, if_negative(-A, spacing, 0) + B * family.logpdf + C * family.log_s


def product_of_spacings(model: Model, sample: Sample) -> Objective:
    """A tie brings the density instead of a zero spacing (Cheng and Amin 1983).

    A unit removed at a failure brings S there. If the test stops between failures, the stopping
    time closes one more spacing.
    """
    assert sample.events is not None
    plain, general = _spacing_terms(model.family)
    time = sample.events.time
    fresh = np.diff(time, axis=1, prepend=0) > 0
    if fresh.all() and sample.events.failed is None and sample.events.survived is None:
        return _objective(model, sample, plain)
    failed, survived = sample.events.counts
    fails = fresh & (failed > 0)
    return _objective(
        model, sample, general, 1.0 * fresh, failed - fails, survived - (fresh & ~fails)
    )


def has_spacings(events: Events | None) -> bool:
    """Whether units leave only at failure times or at the end of the test."""
    if events is None:
        return False
    failed, survived = events.counts
    leaving = events.time[(survived > 0) & (events.time < events.time.max())]
    return bool(np.isin(leaving, events.time[failed > 0]).all())


CRITERIA: dict[str, Criterion] = {
    "mle": log_likelihood,
    "mps": product_of_spacings,
    "ade": anderson_darling,
    "cvm": cramer_von_mises,
    "lse": least_squares,
    "wlse": weighted_least_squares,
}
