"""Closed-form expectations when a power of the only free parameter has a gamma posterior.

In u = log(parameter), such a posterior has the log density a u - b exp(p u) + c. That form is
recognised from the derivatives of the formula, so conjugacy is found for user-defined families too,
without a table of conjugate pairs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from lifebayes.bayes.posterior.base import ExpectationRequest, ExpectationResult, Posterior
from lifebayes.bayes.posterior.logsumexp import numerical_parts
from lifebayes.expr.functions import log
from lifebayes.expr.graph import ZERO, Expr
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.status import Status

# A gamma shape below this is taken to be 0, and its integral to diverge. A shape that is exactly 0
# in theory is computed from derivatives, and so has rounding error.
_MIN_SHAPE = 1e-9
_LEAST_TAIL_AREA = 1e-12  # This stands for 0 in the quantiles of a target without a closed form.


@lru_cache(maxsize=1024)
def _has_gamma_form(log_density: Expr, u: Expr, p: int) -> bool:
    """Whether the formula is a u - b exp(p u) + c, so that f''' = p f'' identically."""
    second = log_density.diff(u).diff(u)
    return second.diff(u) - p * second is ZERO


def _coefficients(derivatives: list[Array], p: int) -> tuple[Array, Array, Array]:
    """Return the coefficients of shape * v - rate * exp(v) + constant, where v = p (u - u0).

    `derivatives` holds the function's value and its first two derivatives at u0.
    """
    value, gradient, hessian = derivatives[0], derivatives[1][0], derivatives[2][0, 0]
    rate = -hessian / p**2
    return gradient / p + rate, rate, value + rate


@dataclass(frozen=True)
class GammaPosterior:
    """A posterior under which exp(p (u - origin)) is gamma with this shape and rate."""

    posterior: Posterior
    p: int
    origin: Array
    shape: Array
    rate: Array
    constant: Array

    @classmethod
    @ignore_fp_errors
    def of(cls, posterior: Posterior) -> GammaPosterior | None:
        """Return the gamma form of the posterior, or None if it has none."""
        model = posterior.model
        if [parameter.domain for parameter in model.free] != ["positive"] or model.is_data_scaled:
            return None
        objective, rows = (
            posterior.log_integrand(posterior.sample),
            np.arange(posterior.sample.n_replicates),
        )
        for p in (1, -1, 2, -2):
            if _has_gamma_form(objective.expression, model.coordinates[0], p):
                # The origin is put where the rate is 1, so that the shape is computed without
                # catastrophic cancellation.
                rate = _coefficients(objective(np.zeros((1, len(rows))), rows), p)[1]
                origin = finite_or(-np.log(rate) / p, 0)[None]
                return cls(posterior, p, origin, *_coefficients(objective(origin, rows), p))
        return None

    def _expect(self, g: Expr) -> tuple[Array | float, Array | float, Array] | None:
        """Return the mantissa and shift of E[g] and a mask of where it is finite, or None.

        There is a closed form if log g has the gamma form too, or if g is linear in u.
        """
        model, shape, rate = self.posterior.model, self.shape, self.rate
        u = model.coordinates[0]
        if g.sign > 0 and _has_gamma_form(model.in_unconstrained(log(g)), u, self.p):
            extra_shape, extra_rate, constant = _coefficients(
                model.derivatives(log(g), self.origin, 2), self.p
            )
            ratio = np.log(scipy.special.poch(shape, extra_shape))
            log_gamma_difference = scipy.special.gammaln(
                shape + extra_shape
            ) - scipy.special.gammaln(shape)
            shift = constant + np.where(np.isfinite(ratio), ratio, log_gamma_difference)
            shift -= extra_shape * np.log(rate + extra_rate) + shape * np.log1p(extra_rate / rate)
            return 1.0, shift, (shape + extra_shape > _MIN_SHAPE) & (rate + extra_rate > 0)
        if model.in_unconstrained(g).diff(u).diff(u) is ZERO:
            mean = self.origin + (scipy.special.psi(shape) - np.log(rate)) / self.p
            return model.evaluate(g, mean), 0.0, shape > 0
        return None

    def _quantiles(self, link: Expr, probabilities: Array) -> Array | None:
        """Return the quantiles of a monotone function of the parameter, or None for any other."""

        def at(levels: Array, inverse: Callable[[Array, Array], Array]) -> Array:
            # The inverse gamma function is slow, so it is computed once for each distinct shape.
            shapes, which = np.unique(self.shape.round(10), return_inverse=True)
            v = np.log(inverse(shapes[:, None], levels)[which] / self.rate[:, None])
            return self.posterior.model.evaluate(link, [self.origin.T + v / self.p])

        steps = np.diff(at(1 / (1 + np.exp(-np.linspace(-12, 12, 25))), scipy.special.gammaincinv))
        rises, falls = (steps > 0).any(), (steps < 0).any()
        if rises and falls:
            return None
        if numerical_parts(link):  # It cannot be computed at a parameter of 0 or infinity.
            probabilities = probabilities.clip(_LEAST_TAIL_AREA, 1 - _LEAST_TAIL_AREA)
        return at(probabilities, scipy.special.gammainccinv if falls else scipy.special.gammaincinv)

    @ignore_fp_errors
    def fill(
        self, request: ExpectationRequest, result: ExpectationResult
    ) -> tuple[list[int], list[int]]:
        """Store what has a closed form. Return the indices of the remaining functions and links."""
        proper = (self.shape > _MIN_SHAPE) & (self.rate > 0)
        log_gamma = scipy.special.gammaln(self.shape)
        result.log_evidence[:] = self.constant + log_gamma - self.shape * np.log(self.rate)
        result.log_evidence[:] -= np.log(abs(self.p))
        functions, links = [], []
        for k, g in enumerate(request.functions):
            closed_form = self._expect(g)
            if closed_form is not None:
                mantissa, shift, finite = closed_form
                result.put(k, slice(None), mantissa, shift)
                result.status[k, ~(finite & proper)] = Status.UNDEFINED
            elif request.wanted[k].any():
                functions.append(k)
        result.status[:, ~np.isfinite(self.shape + self.rate)] = Status.FAILED
        for k, link in enumerate(request.links):
            quantiles = self._quantiles(link, request.probabilities)
            if quantiles is None:
                links.append(k)
            else:
                result.quantiles[k] = np.where(proper[:, None], quantiles, np.nan)
        return functions, links
