"""Posterior expectations by quadrature, refined until its own error check passes."""

from dataclasses import dataclass

import numpy as np

from lifebayes.bayes.credible import grid_quantiles
from lifebayes.bayes.grid import Rule, grid
from lifebayes.bayes.problem import Answer, Problem, Question, weighted_terms
from lifebayes.numerics.arrays import Array, quiet, slices
from lifebayes.numerics.expr import Expr
from lifebayes.numerics.functions import log
from lifebayes.numerics.kernel import Objective
from lifebayes.numerics.newton import Summit, climb
from lifebayes.status import Status

MAX_PARAMETERS = 3

_RULES = {
    1: [Rule(65, 10), Rule(257, 13), Rule(1025, 17), Rule(8193, 20)],
    2: [Rule(33, 8), Rule(57, 9.5), Rule(113, 11.5), Rule(257, 14), Rule(641, 16)],
    3: [Rule(33, 8), Rule(65, 9.5), Rule(129, 11.5)],
}
_NODES = 300_000  # held at once


@dataclass(frozen=True)
class _Check:
    """The error of the trapezoid rule about squares when its step is halved. So a sum is accepted
    if every other node gives nearly the same, along each axis, and the end nodes carry nothing."""

    size: int
    rule: Rule
    tolerance: float

    def passes(self, terms: Array) -> Array:
        cube = terms.reshape(len(terms), *[self.rule.nodes] * self.size)
        axes = set(range(1, self.size + 1))
        scale = np.abs(terms).sum(1)
        good = np.isfinite(scale)
        for axis in axes:
            along = cube.sum(tuple(axes - {axis}))
            good &= np.abs(along[:, ::2].sum(1) - along[:, 1::2].sum(1)) <= self.tolerance * scale
            good &= np.abs(along[:, [0, -1]]).sum(1) <= self.tolerance**2 * scale
        return good


def _integrate(
    problem: Problem, objective: Objective, mode: Summit, span: Array, question: Question
) -> Answer:
    model, answer = problem.model, Answer.blank(question)
    size = len(model.free)
    bounded = np.array([np.isfinite(p.high - p.low) for p in model.free])
    pending, unsettled = question.wanted.copy(), question.proper.copy()
    for rule in _RULES[size][problem.alone and size < 3 :]:
        check = _Check(size, rule, 2e-4 if problem.alone else 1e-3)
        waiting = np.flatnonzero((pending.any(0) | unsettled) & question.proper & mode.found)
        for part in slices(len(waiting), _NODES // rule.nodes**size):
            rows = waiting[part]
            points, logs = grid(objective.select(rows), mode.take(rows), span[:, rows], bounded, rule)
            highest = logs.max(1)
            weights = np.exp(logs - highest[:, None])
            sound = check.passes(weights) & np.isfinite(highest)
            evidence = highest + np.log(weights.sum(1))
            rows, points, logs = rows[sound], points[:, sound], (logs - evidence[:, None])[sound]
            answer.log_evidence[rows], unsettled[rows] = evidence[sound], False
            for k, g in enumerate(question.functions):
                if pending[k, rows].any():
                    terms, shift = weighted_terms(model, g, points, logs)
                    done = check.passes(terms) & pending[k, rows]
                    answer.put(k, rows[done], terms.sum(1)[done], shift[done])
                    pending[k, rows[done]] = False
            for k, link in enumerate(question.links if len(rows) else ()):
                shape = (len(rows), *[rule.nodes] * size)
                values, weights = model.evaluate(link, points).reshape(shape), np.exp(logs)
                table = grid_quantiles(values, weights.reshape(shape), question.probabilities, problem.alone)
                answer.quantiles[k, rows] = table
    return answer


def _with_own_grid(problem: Problem, g: Expr, rows: Array) -> Array:
    """log of the integral of g times the posterior, on a grid centred on that product."""
    objective = problem.log_integrand(problem.sample.take(rows)).plus(problem.model.express(log(g)))
    mode = climb(objective, problem.peaks.best.point[:, rows], np.arange(len(rows)))
    question = Question([], np.empty((0, len(rows)), dtype=bool), mode.found)
    return _integrate(problem, objective, mode, np.zeros_like(mode.point), question).log_evidence


@quiet
def quadrature(problem: Problem, question: Question) -> Answer:
    peaks, objective = problem.peaks, problem.log_integrand(problem.sample)
    answer = _integrate(problem, objective, peaks.best, np.ptp(peaks.reach, axis=0), question)
    missing = question.wanted & (answer.status == Status.FAILED) & np.isfinite(answer.log_evidence)
    for k, g in enumerate(question.functions):
        if g.sign > 0 and len(rows := np.flatnonzero(missing[k])):
            shift = _with_own_grid(problem, g, rows) - answer.log_evidence[rows]
            answer.put(k, rows[np.isfinite(shift)], 1.0, shift[np.isfinite(shift)])
    return answer
