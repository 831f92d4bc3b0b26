"""Posterior expectations by quadrature, refined until its own error check passes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lifebayes.bayes.credible import grid_quantiles
from lifebayes.bayes.posterior.base import ExpectationRequest, ExpectationResult, Nodes, Posterior
from lifebayes.bayes.posterior.grid import FAINT, QuadratureGrid, Rule, are_linear, grid, nesting
from lifebayes.bayes.posterior.grid_weights import COARSE, SHORT, GridWeights
from lifebayes.expr.functions import log
from lifebayes.expr.graph import Expr
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.status import Status

MAX_PARAMETERS = 3

# Each axis climbs its own ladder of rules. A single fit begins two rungs up, if it has few axes.
_LADDERS = {
    1: [Rule(33, 8), Rule(65, 10), Rule(257, 13), Rule(1025, 17), Rule(8193, 20)],
    2: [Rule(25, 7.7), Rule(41, 8.7), Rule(65, 9.7), Rule(113, 11.5), Rule(257, 14), Rule(641, 16)],
    3: [Rule(25, 7.7), Rule(41, 8.7), Rule(65, 9.7), Rule(129, 11.5)],
}
# One more rung, for a tail that falls as a power: it reaches 1e8 standard deviations.
_LONG = {1: [Rule(8193, 55)], 2: [Rule(641, 55)], 3: []}
_NODES, _CACHED = 900_000, 120_000  # laid out at once, and summed at once


@dataclass(frozen=True)
class _Integration:
    problem: Posterior
    objective: Objective
    mode: OptimizeResult
    span: Array
    question: ExpectationRequest
    answer: ExpectationResult

    @property
    def bounded(self) -> Array:
        return np.array([p.bounded for p in self.problem.model.free])

    def _sum(self, rows: Array, nodes: QuadratureGrid, lean: bool) -> Array:
        """Answer what this grid can; return the faults of its axes (d, rows)."""
        question, answer, alone = self.question, self.answer, self.problem.single_fit
        masses, tolerance = GridWeights.of(nodes), 2e-4 if alone else 1e-3
        found = masses.sum(masses.lines).faults(tolerance)
        if not len(sound := np.flatnonzero(~found.any(0))):
            return found
        rows, masses = rows[sound], masses.take(sound)
        answer.log_evidence[rows], model = masses.log_integral, self.problem.model.take(rows)
        if question.read:
            question.read(Nodes.of(rows, model, masses.grid.points, masses.logs))
        pending = question.wanted[:, rows] & (answer.status[:, rows] != Status.OK)
        asked = np.flatnonzero(pending.any(1)).tolist()
        means = masses.means(model, [question.functions[k] for k in asked])
        faint = masses.log_lines.reshape(len(rows), -1) < 5 - FAINT
        for k, (mean, shift) in zip(asked, means, strict=True):
            unmet = mean.faults(tolerance)
            if lean:  # a function that pulls the mass far out needs the faint lines in full
                sizes = np.abs(mean.lines).reshape(faint.shape)
                unmet |= SHORT * ((sizes * faint).sum(1) > 1e-5 * sizes.sum(1))
            done = pending[k] & ~unmet.any(0)
            answer.put(k, rows[done], mean.total[done], shift[done])
            found[:, sound] |= unmet * (pending[k] & np.isfinite(shift))  # no rule mends that
        for k, link in enumerate(question.links):
            values, levels = model.evaluate(link, masses.grid.points), question.probabilities
            answer.quantiles[k, rows] = grid_quantiles(values, masses.weights, levels, alone)
        return found

    def attempt(self, rows: Array, rules: Sequence[Rule], lean: bool) -> Array:
        """Answer what these rules can; return the faults of their axes (d, rows)."""

        def laid(rows: Array, *rules: Rule) -> QuadratureGrid:
            around = self.objective.select(rows), self.mode.take(rows), self.span[:, rows]
            return grid(*around, self.bounded, rules, lean)

        def summed(rows: Array, nodes: QuadratureGrid) -> Array:
            parts = chunks(len(rows), _CACHED // nodes.logs[0].size)
            return np.hstack([self._sum(rows[part], nodes.take(part), lean) for part in parts])

        found = summed(rows, nodes := laid(rows, *rules))
        # Where only the outermost step is too long, the nodes that there are can be kept.
        if lean and len(k := np.flatnonzero((found[0] == COARSE) & ~found[1:].any(0))):
            midpoints = laid(rows[k], rules[0].midpoints, *rules[1:])
            found[:, k] = summed(rows[k], nodes.take(k).halved(midpoints))
        return found


def _integrate(
    problem: Posterior,
    objective: Objective,
    mode: OptimizeResult,
    span: Array,
    question: ExpectationRequest,
) -> ExpectationResult:
    work = _Integration(problem, objective, mode, span, question, ExpectationResult.blank(question))
    ladder, top = _LADDERS[len(span)] + _LONG[len(span)], len(_LADDERS[len(span)]) - 1
    linear = are_linear(problem.model)[nesting(objective, work.bounded), None]
    rungs = np.full(span.shape, problem.single_fit * (2 if len(span) < 3 else 1))
    if work.bounded.any():
        rungs = np.maximum(rungs, 1)  # its own tails are long, and it gives the others shoulders
    waiting = np.flatnonzero(question.proper & mode.converged)
    while len(waiting):
        choices, chosen = np.unique(rungs[:, waiting], axis=1, return_inverse=True)
        faults = np.empty((len(span), len(waiting)), dtype=int)
        for k, choice in enumerate(choices.T):
            rules, among = [ladder[rung] for rung in choice], np.flatnonzero(chosen.ravel() == k)
            for part in chunks(len(among), _NODES // math.prod(rule.nodes for rule in rules)):
                lean = not problem.single_fit and choice.max() < 3
                faults[:, among[part]] = work.attempt(waiting[among[part]], rules, lean)
        # A fault that outlasts its own axis's ladder may come from another axis.
        now, unmet = rungs[:, waiting], faults > 0
        spent = (unmet & (now >= top)).any(0)
        highest = np.maximum(now, top + (linear & (faults & SHORT > 0))).clip(max=len(ladder) - 1)
        raised = np.minimum(now + (unmet | spent), highest)
        moved = (raised > now).any(0)
        rungs[:, waiting], waiting = raised, waiting[moved]
    return work.answer


def _with_own_grid(problem: Posterior, g: Expr, rows: Array) -> Array:
    """log of the integral of g times the posterior, on a grid centred on that product."""
    tilt = problem.model.in_unconstrained(log(g))
    objective = problem.log_integrand(problem.sample).select(rows).plus(tilt)
    mode = maximize(objective, problem.peaks.best.point[:, rows], np.arange(len(rows)))
    question = ExpectationRequest([], np.empty((0, len(rows)), dtype=bool), mode.converged)
    return _integrate(problem, objective, mode, np.zeros_like(mode.point), question).log_evidence


@ignore_fp_errors
def quadrature(problem: Posterior, question: ExpectationRequest) -> ExpectationResult:
    peaks, objective = problem.peaks, problem.log_integrand(problem.sample)
    answer = _integrate(problem, objective, peaks.best, np.ptp(peaks.reach, axis=0), question)
    missing = question.wanted & (answer.status == Status.FAILED) & np.isfinite(answer.log_evidence)
    for k, g in enumerate(question.functions):
        if g.sign > 0 and len(rows := np.flatnonzero(missing[k])):
            shift = _with_own_grid(problem, g, rows) - answer.log_evidence[rows]
            answer.put(k, rows[np.isfinite(shift)], 1.0, shift[np.isfinite(shift)])
    return answer
