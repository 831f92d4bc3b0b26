"""The arguments of a prior that have priors of their own, and integrals over them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lifebayes.bayes.posterior.grid import Rule, grid
from lifebayes.bayes.posterior.grid_weights import GridWeights
from lifebayes.bayes.priors.spline import LogDensitySpline, inside, value_at
from lifebayes.distributions.family import X
from lifebayes.distributions.parameter import Parameter
from lifebayes.expr.graph import Expr, combine, symbol
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.optimize.newton import maximize
from lifebayes.samples.coreset import gauss_rule

_RULES = {1: Rule(1025, 28), 2: Rule(113, 12), 3: Rule(49, 9.5)}
_VAGUE = Rule(257, 24)  # for two, if the log of one spreads over hundreds
MOST_IN_ONE_PRIOR = max(_RULES)
_AT = symbol("value of the parameter")


@ignore_fp_errors
def integrate(
    log: Expr, parameters: Sequence[Parameter], at: Array, rule: Rule
) -> tuple[GridWeights, Array]:
    """For each value of X: exp(log) as masses on a grid, and the log of its integral, or NaN."""
    values = {p.symbol: p.value for p in parameters}
    density = log.substitute({X: _AT, **values}) + combine((p.log_jacobian, 1) for p in parameters)
    free, rules = tuple(p.coordinate for p in parameters), [rule] * len(parameters)
    objective = Objective(density, free, {_AT.name: at[:, None]}, len(at))
    origin = np.zeros((len(free), len(at)))
    mode = maximize(objective, origin, np.arange(len(at)), tolerance=1e-2, iterations=300)
    bounded = np.array([p.bounded for p in parameters])
    masses = GridWeights.of(grid(objective, mode, origin, bounded, rules, lean=False))
    sound = ~masses.sum(masses.lines).faults(1e-3).any(0) & (np.abs(masses.log_integral) < 1e9)
    return masses, np.where(sound, masses.log_integral, np.nan)


@dataclass(frozen=True)
class Hyperprior:
    parameter: Parameter
    log: Expr  # its density, in the parameter's symbol

    @cached_property
    def measure(self) -> tuple[Array, Array, float]:
        """Fine nodes in the coordinate, their weights, and the log of the density's integral."""
        masses, total = integrate(self.log, [self.parameter], np.zeros(1), _RULES[1])
        counts = masses.logs > -36
        return masses.grid.points[0][counts], masses.weights[counts], float(total[0])

    @ignore_fp_errors
    def rule(self, order: int) -> tuple[Array, Array]:
        """Gauss's rule, in a variable in which an estimate is smooth.

        That is the value on a bounded range, and otherwise the coordinate. Where a log trails far
        off towards 0, as under gamma(0.01, 0.01), an estimate has long settled: so it is floored.
        """
        p, (line, weights, _) = self.parameter, self.measure
        low, middle, high = np.interp([0.01, 0.5, 0.99], weights.cumsum(), line)
        trails = np.isfinite(p.low) and not p.bounded and middle - low > max(high - middle, 6)
        floor, value = high - 6, partial(inside, p)
        smooth = value(line) if p.bounded else np.logaddexp(0, line - floor) if trails else line
        (nodes,), (weights,) = gauss_rule(smooth[None], weights[None], order)
        if not p.bounded:
            nodes = value(floor + np.log(np.expm1(nodes)) if trails else nodes)
        return nodes[weights > 1e-13], weights[weights > 1e-13]


def marginal(
    conditional: Expr, hyperpriors: Sequence[Hyperprior], own: Parameter
) -> LogDensitySpline | None:
    """The log density of `own`, from that of X given the hyperparameters."""
    joint = conditional + combine((one.log, 1) for one in hyperpriors)
    parameters = [one.parameter for one in hyperpriors]
    vague = len(parameters) == 2 and any(np.ptp(one.measure[0]) > 200 for one in hyperpriors)
    rule = _VAGUE if vague else _RULES[len(parameters)]

    def log_density(lines: Array) -> Array:
        at, nodes = value_at(own, lines[0]), rule.nodes ** len(parameters)
        parts = chunks(len(at), 500_000 // nodes)
        return np.concatenate([integrate(joint, parameters, at[part], rule)[1] for part in parts])

    return LogDensitySpline.of(f"marginal of {own.name}", log_density, [own], sharp=True)
