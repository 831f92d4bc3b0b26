"""Hierarchical priors, in which an argument of a prior has a prior of its own.

`marginal` integrates the hyperparameters out, for a fully Bayesian fit. `Hyperprior.rule` gives the
Gaussian quadrature rule over which an E-Bayes estimate is averaged.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifebayes.bayes.posterior.grid import grid, grid_rule
from lifebayes.bayes.posterior.grid_weights import GridWeights
from lifebayes.bayes.priors.spline import LogDensitySpline, from_real_line, point_in_range
from lifebayes.distributions.family import X
from lifebayes.distributions.parameter import Parameter
from lifebayes.expr.graph import Expr, combine, symbol
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.numerics.quadrature_rules import SinhRule
from lifebayes.optimize.newton import maximize
from lifebayes.samples.coreset import gauss_rule

# The trapezoid rule on each axis, by the number of hyperparameters of one prior.
_RULES = {1: grid_rule(1025, 28), 2: grid_rule(113, 12), 3: grid_rule(49, 9.5)}
MAX_HYPERPRIORS_PER_PARAMETER = max(_RULES)
# Two hyperparameters get a wider rule if the logarithm of one of them has a range above this.
_VAGUE_RANGE, _VAGUE_RULE = 200, grid_rule(257, 24)
# An integral is accepted if half of the nodes give the same to this relative error.
_TOLERANCE = 1e-3
_MAX_LOG_INTEGRAL = 1e9  # Beyond this, rounding error in the log density spoils the weights.
_NEGLIGIBLE_LOG_WEIGHT = -36  # about the logarithm of the precision of a double
_NEGLIGIBLE_GAUSS_WEIGHT = 1e-13  # A node of a Gauss rule below this weight is rounding error.
# A hyperparameter that is e^6 times below its upper percentile acts on an estimate as 0 does.
_LOG_RANGE = 6
_MAX_NODES = 500_000  # The number of nodes evaluated at once, which bounds the memory.
_AT = symbol("value of the parameter")


@ignore_fp_errors
def integrate(
    log_density: Expr, parameters: Sequence[Parameter], at: Array, rule: SinhRule
) -> tuple[GridWeights, Array]:
    """Integrate exp(log_density) over the hyperparameters, for each value `at` of X.

    Return the normalised weights on the grid, and the log of the integral, which is NaN where it
    fails its error check.
    """
    values = {p.symbol: p.transform for p in parameters}
    density = log_density.substitute({X: _AT, **values}) + combine(
        (p.log_jacobian, 1) for p in parameters
    )
    free, rules = tuple(p.coordinate for p in parameters), [rule] * len(parameters)
    objective = Objective(density, free, {_AT.name: at[:, None]}, len(at))
    origin = np.zeros((len(free), len(at)))
    mode = maximize(objective, origin, np.arange(len(at)), tolerance=1e-2, iterations=300)
    bounded = np.array([p.bounded for p in parameters])
    grid_weights = GridWeights.of(
        grid(objective, mode, origin, bounded, rules, approximate_tails=False)
    )
    accurate = ~grid_weights.sum(grid_weights.line_weights).error_flags(_TOLERANCE).any(0) & (
        np.abs(grid_weights.log_integral) < _MAX_LOG_INTEGRAL
    )
    return grid_weights, np.where(accurate, grid_weights.log_integral, np.nan)


@dataclass(frozen=True)
class Hyperprior:
    """A hyperparameter and the formula of its log density, up to a constant."""

    parameter: Parameter
    log_density: Expr

    @cached_property
    def measure(self) -> tuple[Array, Array, float]:
        """A fine grid on the unconstrained scale, its weights, and the log normalising constant."""
        grid_weights, total = integrate(self.log_density, [self.parameter], np.zeros(1), _RULES[1])
        kept = grid_weights.logs > _NEGLIGIBLE_LOG_WEIGHT
        return grid_weights.grid.points[0][kept], grid_weights.weights[kept], float(total[0])

    @ignore_fp_errors
    def rule(self, order: int) -> tuple[Array, Array]:
        """Return the nodes and weights of a Gaussian quadrature rule for this hyperprior.

        The rule is built on a scale on which a Bayes estimate is smooth. That is the hyperparameter
        itself if it is bounded, and otherwise its unconstrained coordinate. Under a vague prior
        such as gamma(0.01, 0.01) the logarithm has a very long lower tail, along which the estimate
        is constant. A softplus transform then compresses that tail.
        """
        parameter, (coordinates, weights, _) = self.parameter, self.measure

        def gauss(values: Array) -> tuple[Array, Array]:
            (nodes,), (node_weights,) = gauss_rule(values[None], weights[None], order)
            kept = node_weights > _NEGLIGIBLE_GAUSS_WEIGHT
            return nodes[kept], node_weights[kept]

        if parameter.bounded:
            return gauss(point_in_range(parameter, coordinates))
        low, median, high = np.interp([0.01, 0.5, 0.99], weights.cumsum(), coordinates)
        if np.isfinite(parameter.low) and median - low > max(high - median, _LOG_RANGE):
            floor = high - _LOG_RANGE
            nodes, node_weights = gauss(np.logaddexp(0, coordinates - floor))
            nodes = floor + np.log(np.expm1(nodes))
        else:
            nodes, node_weights = gauss(coordinates)
        return point_in_range(parameter, nodes), node_weights


def marginal(
    conditional: Expr, hyperpriors: Sequence[Hyperprior], parameter: Parameter
) -> LogDensitySpline | None:
    """Return the marginal log prior of a parameter, or None if it cannot be computed.

    `conditional` is the log density of X given the hyperparameters.
    """
    joint = conditional + combine((one.log_density, 1) for one in hyperpriors)
    parameters = [one.parameter for one in hyperpriors]
    vague = len(parameters) == 2 and any(
        np.ptp(one.measure[0]) > _VAGUE_RANGE for one in hyperpriors
    )
    rule = _VAGUE_RULE if vague else _RULES[len(parameters)]

    def log_density(coordinates: Array) -> Array:
        at, nodes = from_real_line(parameter, coordinates[0]), rule.size ** len(parameters)
        parts = chunks(len(at), _MAX_NODES // nodes)
        return np.concatenate([integrate(joint, parameters, at[part], rule)[1] for part in parts])

    return LogDensitySpline.of(
        f"marginal of {parameter.name}", log_density, [parameter], adaptive=True
    )
