"""Closed forms, wherever a power of the one free parameter has a gamma posterior.

No table of conjugate pairs is needed. In u = log(parameter) such a posterior has the log density
a u - b exp(p u) + c, and that shape is read off the formula's own derivatives.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lifebayes.bayes.posterior.base import ExpectationRequest, ExpectationResult, Posterior
from lifebayes.expr.functions import log
from lifebayes.expr.graph import ZERO, Expr
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.numerics.ufuncs import scipy_special
from lifebayes.status import Status


@lru_cache(maxsize=1024)
def _has_gamma_form(log_density: Expr, u: Expr, p: int) -> bool:
    second = log_density.diff(u).diff(u)
    return second.diff(u) - p * second is ZERO


def _coefficients(jet: list[Array], p: int) -> tuple[Array, Array, Array]:
    """The shape, rate and constant of shape * v - rate * exp(v) + constant, for v = p (u - u0)."""
    value, slope, curve = jet[0], jet[1][0], jet[2][0, 0]
    rate = -curve / p**2
    return slope / p + rate, rate, value + rate


@dataclass(frozen=True)
class Conjugate:
    """exp(p (u - origin)) has a gamma posterior with this shape and rate."""

    problem: Posterior
    p: int
    origin: Array
    shape: Array
    rate: Array
    constant: Array

    @classmethod
    @ignore_fp_errors
    def of(cls, problem: Posterior) -> Conjugate | None:
        model = problem.model
        if [parameter.domain for parameter in model.free] != ["positive"] or model.is_placed:
            return None
        objective, rows = (
            problem.log_integrand(problem.sample),
            np.arange(problem.sample.n_replicates),
        )
        for p in (1, -1, 2, -2):
            if _has_gamma_form(objective.expression, model.coordinates[0], p):
                # Where the rate is 1, the shape is read without cancellation.
                rate = _coefficients(objective(np.zeros((1, len(rows))), rows), p)[1]
                origin = finite_or(-np.log(rate) / p, 0)[None]
                return cls(problem, p, origin, *_coefficients(objective(origin, rows), p))
        return None

    def _expect(self, g: Expr) -> tuple[Array | float, Array | float, Array] | None:
        """The mantissa and shift of E[g], and where it is finite; None if g has no closed form."""
        model, shape, rate = self.problem.model, self.shape, self.rate
        u = model.coordinates[0]
        if g.sign > 0 and _has_gamma_form(model.in_unconstrained(log(g)), u, self.p):
            more_shape, more_rate, constant = _coefficients(
                model.derivatives(log(g), self.origin, 2), self.p
            )
            ratio = np.log(scipy_special("poch", shape, more_shape))
            plain = scipy_special("gammaln", shape + more_shape) - scipy_special("gammaln", shape)
            shift = constant + np.where(np.isfinite(ratio), ratio, plain)
            shift -= more_shape * np.log(rate + more_rate) + shape * np.log1p(more_rate / rate)
            return 1.0, shift, (shape + more_shape > 1e-9) & (rate + more_rate > 0)
        if model.in_unconstrained(g).diff(u).diff(u) is ZERO:
            mean = self.origin + (scipy_special("psi", shape) - np.log(rate)) / self.p
            return model.evaluate(g, mean), 0.0, shape > 0
        return None

    def _quantiles(self, link: Expr, probabilities: Array) -> Array | None:
        """Quantiles of a monotone function of the parameter; None for any other function."""

        def at(levels: Array, inverse: str) -> Array:
            # Replicates mostly share one shape, and the inverse is slow.
            shapes, which = np.unique(self.shape.round(10), return_inverse=True)
            v = np.log(scipy_special(inverse, shapes[:, None], levels)[which] / self.rate[:, None])
            return self.problem.model.evaluate(link, [self.origin.T + v / self.p])

        steps = np.diff(at(1 / (1 + np.exp(-np.linspace(-12, 12, 25))), "gammaincinv"))
        if not ((steps > 0).any() and (steps < 0).any()):
            return at(probabilities, "gammainccinv" if (steps < 0).any() else "gammaincinv")
        return None

    @ignore_fp_errors
    def answer(
        self, question: ExpectationRequest, answer: ExpectationResult
    ) -> tuple[list[int], list[int]]:
        """Fill in what has a closed form; return the functions and links that are left."""
        proper = (self.shape > 1e-9) & (self.rate > 0)
        log_gamma = scipy_special("gammaln", self.shape)
        answer.log_evidence[:] = self.constant + log_gamma - self.shape * np.log(self.rate)
        answer.log_evidence[:] -= np.log(abs(self.p))
        functions, links = [], []
        for k, g in enumerate(question.functions):
            if (closed := self._expect(g)) is None:
                functions += [k] * bool(question.wanted[k].any())
            else:
                answer.put(k, slice(None), *closed[:2])
                answer.status[k, ~(closed[2] & proper)] = Status.UNDEFINED
        answer.status[:, ~np.isfinite(self.shape + self.rate)] = Status.FAILED
        for k, link in enumerate(question.links):
            if (quantiles := self._quantiles(link, question.probabilities)) is None:
                links.append(k)
            else:
                answer.quantiles[k] = np.where(proper[:, None], quantiles, np.nan)
        return functions, links
