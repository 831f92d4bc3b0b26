"""Join a posterior method, losses and targets into estimates, each with a status."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.bayes.losses.expectations import PosteriorExpectations
from lifebayes.bayes.losses.quantile_function import LEVELS
from lifebayes.bayes.posterior.base import (
    ExpectationRequest,
    ExpectationResult,
    Method,
    Posterior,
    lacks,
)
from lifebayes.bayes.posterior.exact import components, exact
from lifebayes.bayes.posterior.lindley import lindley
from lifebayes.bayes.posterior.mcmc import mcmc
from lifebayes.bayes.posterior.propriety import divergence, uncharted
from lifebayes.bayes.posterior.tierney_kadane import tierney_kadane
from lifebayes.distributions.parameter import DataScaledParameter, Parameter, real
from lifebayes.distributions.targets import Target, of_parameter, within
from lifebayes.expr import jit
from lifebayes.expr.graph import ZERO, Expr
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.samples.data_scale import CENTRE, SPREAD
from lifebayes.status import Status

METHODS: dict[str, Method] = {
    "exact": exact,
    "lindley": lindley,
    "lindley_diagonal": partial(lindley, diagonal=True),
    "tk": tierney_kadane,
    "mcmc": mcmc,
}
APPROXIMATIONS = ("lindley", "lindley_diagonal", "tk")

_FAR = 1000  # standard errors of a location


@dataclass(frozen=True)
class BayesEstimate:
    """Raw values: they are estimates only where the status says so.

    An estimate can exist without its risk, which is then NaN, and `risk_status` says why.
    """

    estimate: Array
    risk: Array
    status: Array
    risk_status: Array

    @property
    def value(self) -> Array:
        return self.estimate


@dataclass(frozen=True)
class Decisions:
    outcomes: dict[tuple[str, str], BayesEstimate]  # by the names of the target and the loss
    quantiles: dict[str, Array]  # of each target: (R, probabilities)
    improper: Array
    diagnostics: dict[str, Array]


def confined(problem: Posterior, target: Target) -> Target:
    """A parameter's range is the part of its domain that the prior allows.

    A lifetime is positive if the prior keeps the support's lower end from falling below 0.
    """
    for parameter in problem.prior.parameters:
        if parameter.name == target.name:
            return of_parameter(target.range, replace(parameter, closed=target.range.closed))
        if target.lifetime and parameter.name == problem.model.family.support.low.name:
            return within(replace(target.range, low=parameter.low), target.value)
    return target


def applies(loss: Loss, target: Target) -> bool:
    """E[1/t] and E[log t] do not exist for a t that can be zero or negative."""
    if loss.formula:
        return loss.formula.is_defined(target.range)
    return not (loss.singular_at_zero and target.range.low < 0)


def _origin(problem: Posterior, method: Method, loss: Loss, target: Target) -> Expr:
    """What a location is measured from, so that its variance is not lost beside its square.

    Tierney and Kadane's approximation changes with the origin. So it keeps 0, or if that is far,
    a point on the same side at which the change is slight.
    """
    free = {p.name: p for p in problem.model.free}
    located = target.lifetime or isinstance(free.get(target.name), DataScaledParameter)
    if not (located and loss.ignores_origin and problem.model.is_placed):
        return ZERO
    if method is not tierney_kadane:
        return CENTRE
    pilot = problem.search.pilot
    centre, reach = pilot.data_scale[CENTRE.name][0], _FAR / np.sqrt(pilot.n_obs)
    far = abs(centre) > reach * pilot.data_scale[SPREAD.name][0]
    return CENTRE - float(np.copysign(reach, centre)) * SPREAD if far else ZERO


def _probe(problem: Posterior, functions: Sequence[Expr]) -> Array:
    parts = components(problem, joint) if (joint := problem.prior.discrete) else [problem]
    return np.any([divergence(part, functions) for part in parts], axis=0)


def _scouts_diverge(problem: Posterior, functions: Sequence[Expr]) -> bool:
    if problem.smaller and not _scouts_diverge(problem.smaller, functions):
        return False
    key, learnt = (problem.prior, *functions), problem.search.learnt
    if key not in learnt:
        with jit.jit_if_work_exceeds(0):  # too few to repay compiling
            learnt[key] = _probe(problem.pilot, functions).any()
    return bool(learnt[key])


def ask(
    problem: Posterior, method: Method, question: ExpectationRequest
) -> tuple[ExpectationResult, Array]:
    """The answer, undefined where the posterior's tails say so, and the improper replicates.

    Tails are much alike in the samples of one study. So a few of its first samples are probed, and
    the rest only if one of those diverges or their own integral fails.
    """
    functions = question.functions
    found = np.zeros((1 + len(functions), problem.sample.n_replicates), dtype=bool)
    improper, infinite = found[0], found[1:]
    if everywhere := problem.single_fit or _scouts_diverge(problem, functions):
        found |= _probe(problem, functions)
    answer = method(
        problem, replace(question, wanted=question.wanted & ~infinite, proper=~improper)
    )
    answer.status[~question.wanted & (answer.status != Status.UNDEFINED)] = Status.OK
    if not everywhere and len(troubled := np.flatnonzero(lacks(answer.status).any(0))):
        found[:, troubled] = _probe(problem.take(troubled), functions)
    answer.diagnostics["uncharted"] = lost = uncharted(problem)
    answer.status[:, lost] = Status.FAILED
    answer.status[infinite] = Status.UNDEFINED
    answer.quantiles[:, improper | lost] = np.nan
    return answer, improper


def _outcome(
    ledger: PosteriorExpectations, loss: Loss, origin: Expr, span: Parameter
) -> BayesEstimate:
    answer, problem = ledger.answer, ledger.problem
    assert answer is not None
    estimate, risk, own = loss.decide(ledger, ledger.target.value - origin)
    estimate = estimate + evaluate(origin, problem.model.data_scale)
    used = [ledger.functions.index(g) for g in (*ledger.asked, *ledger.probed)]
    statuses = np.vstack([answer.status[used], np.broadcast_to(own, problem.sample.n_replicates)])
    if "centred" in answer.diagnostics:  # the approximation may be to blame, not the loss
        statuses[statuses == Status.NO_MAXIMUM] = Status.INVALID
    lacking = lacks(statuses)
    riskless = np.isfinite(estimate) & lacking.any(0)  # what is lacking served only the risk
    # A loss asks first for what its estimate needs. If that fails, an infinite risk is no cause.
    moot = np.zeros_like(lacking)
    moot[: len(ledger.asked)] = (statuses[: len(ledger.asked)] == Status.FAILED).cumsum(0) > 0
    causes = np.where(lacking & moot, Status.FAILED, statuses)
    status = np.where(lacking & riskless, Status.OK, causes).max(0)
    status[(statuses == Status.INVALID).any(0)] = Status.INVALID  # though the risk be infinite
    signed = bool(loss.formula and loss.formula.can_be_negative(span))
    possible = riskless | (np.isfinite(estimate + risk) & ((risk >= 0) | signed))
    if not loss.assumes_positive or span.low >= 0:
        possible &= (span.low <= estimate) & (estimate <= span.high)
    for g, k, absent in zip(ledger.asked, used, lacking, strict=False):
        possible &= (answer.mantissa[k] > 0) | (g.sign <= 0) | absent
    status = np.where((status == Status.OK) & ~possible, Status.INVALID, status)
    if loss.share:
        mle = problem.mle()[1]
        status = np.where(mle.converged, status, mle.status)
    return BayesEstimate(estimate, risk, status, statuses.max(0))


@ignore_fp_errors
def bayes_estimates(
    problem: Posterior,
    method: Method,
    targets: Sequence[Target],
    losses: Sequence[Loss],
    probabilities: Array | None = None,
    ask: Callable[[Posterior, Method, ExpectationRequest], tuple[ExpectationResult, Array]] = ask,
) -> Decisions:
    """Each target under each loss; and, if `probabilities` are given, its posterior quantiles."""
    size, narrowed = problem.sample.n_replicates, [confined(problem, target) for target in targets]
    nothing, undefined = np.full(size, np.nan), np.full(size, Status.UNDEFINED)
    outcomes, pairs = {}, []
    for k, (whole, target) in enumerate(zip(targets, narrowed, strict=True)):
        for loss in losses:
            outcomes[target.name, loss.name] = BayesEstimate(nothing, nothing, undefined, undefined)
            if applies(loss, target):
                origin = _origin(problem, method, loss, target)
                span = (whole if loss.share else target).range  # no prior confines the MLE
                ledger = PosteriorExpectations(
                    problem, target, span if origin is ZERO else real("d"), loss.share
                )
                loss.decide(ledger, target.value - origin)
                pairs.append((k, loss, origin, span, ledger))
    asked = dict.fromkeys(g for *_, ledger in pairs for g in ledger.asked)
    functions = list(asked | dict.fromkeys(g for *_, ledger in pairs for g in ledger.probed))
    wanted = np.repeat(np.arange(len(functions))[:, None] < len(asked), size, axis=1)
    shown = np.empty(0) if probabilities is None else probabilities
    levels = np.r_[shown, LEVELS if any(loss.needs_quantiles for loss in losses) else []]
    links = [target.link for target in narrowed] if len(levels) else []
    question = ExpectationRequest(functions, wanted, np.ones(size, dtype=bool), links, levels)
    answer, improper = ask(problem, method, question)
    for k, loss, origin, span, ledger in pairs:
        table = answer.quantiles[k, :, len(shown) :] if loss.needs_quantiles else None
        filled = replace(
            ledger, functions=functions, answer=answer, links=table, asked=[], probed=[]
        )
        outcomes[ledger.target.name, loss.name] = _outcome(filled, loss, origin, span)
    quantiles = {
        target.name: target.from_link(found[:, : len(shown)])
        for target, found in zip(narrowed, answer.quantiles if len(shown) else (), strict=False)
    }
    return Decisions(outcomes, quantiles, improper, answer.diagnostics)
