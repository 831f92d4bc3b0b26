"""The posterior of one target, in the form in which a Bayes rule uses it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from lifebayes.bayes.losses.quantile_function import (
    LEVELS,
    DiscretePosteriorQuantiles,
    PosteriorQuantiles,
    discrete_from_link,
    discrete_levels,
)
from lifebayes.bayes.posterior.base import ExpectationResult, Posterior, is_missing
from lifebayes.bayes.posterior.draws import MIN_ESS
from lifebayes.bayes.posterior.logsumexp import sign_and_log
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.targets import Target
from lifebayes.expr.graph import Expr
from lifebayes.numerics.arrays import Array, finite_or
from lifebayes.status import Status


@dataclass(frozen=True)
class PosteriorExpectations:
    """Gives a Bayes rule the posterior expectations and quantiles that it asks for.

    Each rule is called twice. The first call has no `result`, and only records which expectations
    the rule needs, so that all of them are computed on one grid or chain. The second call gets
    their values. A rule must therefore not branch on those values. It must also ask for what its
    estimate needs before what only its risk needs, because a missing estimate is explained by the
    first expectation that failed.

    Under a balanced loss with weight w, every expectation is taken under a mixture that puts the
    probability w on the MLE and 1 - w on the posterior. The rule itself is unchanged.
    """

    posterior: Posterior
    target: Target
    bounds: Parameter  # the range in which the decision must lie
    mle_weight: float  # the weight w of a balanced loss
    functions: Sequence[Expr] = ()  # the functions whose expectations `result` holds
    result: ExpectationResult | None = None
    links: Array | None = None  # the quantiles of the target's link at `levels`
    # The functions whose expectations the rule has asked for, in order.
    requested: list[Expr] = field(default_factory=list)
    # The functions of which it has asked only whether their expectations are finite.
    checked: list[Expr] = field(default_factory=list)

    def _at_mle(self, g: Expr) -> tuple[Array, Array]:
        """Return the sign of g and log|g| at the MLE. The sign is NaN if there is no MLE."""
        model, mle = self.posterior.mle()
        sign, log_size = sign_and_log(model, g, mle.point)
        return np.where(mle.converged, sign, np.nan), log_size

    def scaled(self, g: Expr) -> tuple[Array, Array]:
        """Return E[g] as a mantissa and a log factor. It is NaN if it failed or is infinite."""
        if g.kind == "constant":
            return np.array([g.value]), np.zeros(1)
        self.requested.append(g)
        if self.result is None:
            return np.ones(1), np.zeros(1)
        k = self.functions.index(g)
        missing = is_missing(self.result.status[k])
        mantissa, shift = np.where(missing, np.nan, self.result.mantissa[k]), self.result.shift[k]
        if not self.mle_weight:
            return mantissa, shift
        sign, log_size = self._at_mle(g)
        common_shift = finite_or(np.maximum(shift, log_size), 0)
        posterior_part = (1 - self.mle_weight) * mantissa * np.exp(shift - common_shift)
        return posterior_part + self.mle_weight * sign * np.exp(
            log_size - common_shift
        ), common_shift

    def expect(self, g: Expr) -> Array:
        """Return E[g]."""
        mantissa, shift = self.scaled(g)
        return mantissa * np.exp(shift)

    def log_expect(self, g: Expr) -> Array:
        """Return log E[g], even if E[g] itself would overflow."""
        mantissa, shift = self.scaled(g)
        return np.log(mantissa) + shift

    def weighted_mean(self, t: Expr, weight: Expr) -> Array:
        """Return E[t * weight] / E[weight]."""
        mantissa, shift = self.scaled(t * weight)
        return mantissa * np.exp(shift - self.log_expect(weight))

    def is_finite(self, g: Expr) -> Array:
        """Return a mask of the replicates in which E[g] was not found to be infinite."""
        if g.kind == "constant":
            return np.ones(1, dtype=bool)
        self.checked.append(g)
        if self.result is None:
            return np.zeros(1, dtype=bool)
        return self.result.status[self.functions.index(g)] != Status.UNDEFINED

    @property
    def levels(self) -> Array:
        """The probabilities at which the target's quantile function is tabulated."""
        if self.posterior.is_discrete(self.target):
            return discrete_levels(self.posterior.single_fit)
        return LEVELS

    def quantiles(self) -> PosteriorQuantiles:
        """Return the posterior quantile function of the target."""
        levels = self.levels
        links = np.full((1, len(levels)), np.nan) if self.links is None else self.links
        mle, ess = np.zeros(len(links)), np.full(len(links), np.inf)
        if self.result and self.mle_weight:
            sign, log_size = self._at_mle(self.target.value)
            mle = np.broadcast_to(sign * np.exp(log_size), len(links))
        if self.result:
            # Chains that the user made shorter than the limit still give their estimates.
            ess = np.maximum(self.result.diagnostics.get("ess", ess), MIN_ESS)
        if levels is LEVELS:
            return PosteriorQuantiles(links, self.target.from_link, ess, mle, self.mle_weight)
        from_link = partial(discrete_from_link, self.target)
        table = PosteriorQuantiles(links, from_link, ess, mle, self.mle_weight)
        return DiscretePosteriorQuantiles.of(table, levels)
