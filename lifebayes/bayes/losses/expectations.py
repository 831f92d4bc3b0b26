"""The posterior of one target, as a loss sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lifebayes.bayes.losses.quantile_function import LEVELS, Spread
from lifebayes.bayes.posterior.base import ExpectationResult, Posterior, lacks
from lifebayes.bayes.posterior.logsumexp import sign_and_log
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.targets import Target
from lifebayes.expr.graph import Expr
from lifebayes.numerics.arrays import Array, finite_or
from lifebayes.status import Status


@dataclass(frozen=True)
class PosteriorExpectations:
    """It notes what is asked. So a loss is run twice: first without an answer, to learn what to
    compute, and then with one.

    A `share` of the mass is moved onto the MLE, which is all that a balanced loss does.
    """

    problem: Posterior
    target: Target
    span: Parameter  # of a decision
    share: float
    functions: Sequence[Expr] = ()
    answer: ExpectationResult | None = None
    links: Array | None = None  # the target's, at LEVELS
    asked: list[Expr] = field(default_factory=list)
    probed: list[Expr] = field(default_factory=list)  # only whether their expectation is finite

    def _at_mle(self, g: Expr) -> tuple[Array, Array]:
        model, mle = self.problem.mle()
        sign, size = sign_and_log(model, g, mle.point)
        return np.where(mle.converged, sign, np.nan), size

    def scaled(self, g: Expr) -> tuple[Array, Array]:
        """E[g] as a mantissa and a shift. It is NaN where it failed or is infinite."""
        if g.kind == "constant":
            return np.array([g.value]), np.zeros(1)
        self.asked.append(g)
        if self.answer is None:
            return np.ones(1), np.zeros(1)
        k = self.functions.index(g)
        lacking = lacks(self.answer.status[k])
        mantissa, shift = np.where(lacking, np.nan, self.answer.mantissa[k]), self.answer.shift[k]
        if not self.share:
            return mantissa, shift
        sign, size = self._at_mle(g)
        top = finite_or(np.maximum(shift, size), 0)
        own = (1 - self.share) * mantissa * np.exp(shift - top)
        return own + self.share * sign * np.exp(size - top), top

    def expect(self, g: Expr) -> Array:
        mantissa, shift = self.scaled(g)
        return mantissa * np.exp(shift)

    def log_expect(self, g: Expr) -> Array:
        mantissa, shift = self.scaled(g)
        return np.log(mantissa) + shift

    def weighted_mean(self, t: Expr, weight: Expr) -> Array:
        mantissa, shift = self.scaled(t * weight)
        return mantissa * np.exp(shift - self.log_expect(weight))

    def is_finite(self, g: Expr) -> Array:
        if g.kind == "constant":
            return np.ones(1, dtype=bool)
        self.probed.append(g)
        if self.answer is None:
            return np.zeros(1, dtype=bool)
        return self.answer.status[self.functions.index(g)] != Status.UNDEFINED

    def spread(self) -> Spread:
        links = np.full((1, len(LEVELS)), np.nan) if self.links is None else self.links
        point, draws = np.zeros(len(links)), np.full(len(links), np.inf)
        if self.answer and self.share:
            sign, size = self._at_mle(self.target.value)
            point = sign * np.exp(size)
        if self.answer:
            draws = self.answer.diagnostics.get("ess", draws)
        return Spread(links, self.target.from_link, draws, point, self.share)
