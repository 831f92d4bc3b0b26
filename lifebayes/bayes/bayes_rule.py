"""Compute Bayes estimates for any combination of a posterior method, targets and losses.

`bayes_estimates` works in three steps. It collects the expectations that all the losses need, has
the posterior method compute them together, and then applies each loss's Bayes rule and gives the
result a status.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np

from lifebayes.bayes.estimates import Estimates
from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.bayes.losses.expectations import PosteriorExpectations
from lifebayes.bayes.losses.quantile_function import discrete_from_link
from lifebayes.bayes.posterior.base import (
    ExpectationRequest,
    ExpectationResult,
    Method,
    Nodes,
    Posterior,
    Region,
    is_missing,
)
from lifebayes.bayes.posterior.exact import components, exact
from lifebayes.bayes.posterior.importance import importance
from lifebayes.bayes.posterior.lindley import lindley
from lifebayes.bayes.posterior.mcmc import mcmc
from lifebayes.bayes.posterior.propriety import (
    Integrability,
    TailCheck,
    check_integrability,
    prior_is_inaccurate,
)
from lifebayes.bayes.posterior.tierney_kadane import tierney_kadane
from lifebayes.distributions.parameter import DataScaledParameter, Parameter, real
from lifebayes.distributions.targets import Target, parameter_target, target_in_range
from lifebayes.expr import jit
from lifebayes.expr.graph import ONE, ZERO, Expr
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
    "importance": importance,
}
APPROXIMATIONS = ("lindley", "lindley_diagonal", "tk")

# Tierney and Kadane's approximation measures a location from at most this many standard errors
# away. Further out, its variance would be lost in rounding error beside its square.
_MAX_ORIGIN_DISTANCE = 1000
_SUM_ROUNDING_ERROR = 1e-13  # This bounds the relative rounding error of a sum over a posterior.
_MAX_KEPT_NODES = 300_000  # A single fit keeps at most this many points of its posterior.

# Computes a request by a method, and returns the result and a mask of the improper posteriors.
Compute = Callable[[Posterior, Method, ExpectationRequest], tuple[ExpectationResult, Array]]


@dataclass(frozen=True)
class BayesResults:
    """Everything that one posterior method gives for a batch of R replicates."""

    estimates: dict[tuple[str, str], Estimates]  # by the names of the target and the loss
    quantiles: dict[str, Array]  # (R, probabilities), by the name of the target
    improper: Array  # a mask of the replicates whose posterior is improper
    diagnostics: dict[str, Array]
    # The remaining fields are for a single fit only. `regions` says where the first missing
    # integral of an estimate diverges, or may do so.
    regions: dict[tuple[str, str], Region] = field(default_factory=dict)
    monte_carlo_errors: dict[tuple[str, str], float] = field(default_factory=dict)
    nodes: Nodes | None = None  # the posterior as weighted points, if the method has them
    has_means: bool = False  # Every parameter has a finite posterior mean.
    has_variances: bool = False


def restrict_to_prior(posterior: Posterior, target: Target) -> Target:
    """Return the target with its range restricted to what the prior allows.

    A parameter takes the range of its prior. A target that is a lifetime, such as a quantile, is
    bounded below by the prior's lower bound on the threshold parameter.
    """
    for parameter in posterior.prior.parameters:
        if parameter.name == target.name:
            return parameter_target(target.range, replace(parameter, closed=target.range.closed))
        if target.lifetime and parameter.name == posterior.model.family.support.low.name:
            return target_in_range(replace(target.range, low=parameter.low), target.value)
    return target


def loss_is_defined(loss: Loss, target: Target) -> bool:
    """Whether the loss is defined on the target's range. E[log t], for one, needs t > 0."""
    if loss.formula:
        return loss.formula.is_defined(target.range)
    return not (loss.singular_at_zero and target.range.low < 0)


def _origin(posterior: Posterior, method: Method, loss: Loss, target: Target) -> Expr:
    """Return the origin from which a target is measured, to avoid catastrophic cancellation.

    E[t^2] - E[t]^2 loses its digits if a location t is far from 0. So under a location-invariant
    loss, t is measured from the centre of the data. Tierney and Kadane's approximation depends on
    the origin, so it keeps 0 unless that is very far away. It then uses a nearer point on the same
    side, which changes the approximation very little.
    """
    free = {p.name: p for p in posterior.model.free}
    is_location = target.lifetime or isinstance(free.get(target.name), DataScaledParameter)
    if not (is_location and loss.location_invariant and posterior.model.is_data_scaled):
        return ZERO
    if method is not tierney_kadane:
        return CENTRE
    pilot = posterior.search.pilot
    centre, max_distance = (
        pilot.data_scale[CENTRE.name][0],
        _MAX_ORIGIN_DISTANCE / np.sqrt(pilot.n_obs),
    )
    far = abs(centre) > max_distance * pilot.data_scale[SPREAD.name][0]
    return CENTRE - float(np.copysign(max_distance, centre)) * SPREAD if far else ZERO


def _check_tails(
    posterior: Posterior, functions: Sequence[Expr], off_axis: frozenset[int] | None = None
) -> TailCheck:
    """Test the integrability of a posterior, or of each component under a discrete-gamma prior."""
    joint = posterior.prior.discrete
    parts = components(posterior, joint) if joint else [posterior]
    checks = [check_integrability(part, functions, off_axis) for part in parts]
    regions = {k: region for check in checks for k, region in check.regions.items()}
    answers = np.max([check.answers for check in checks], axis=0)
    return replace(checks[0], answers=answers, regions=regions)


def _check_pilot(posterior: Posterior, functions: Sequence[Expr]) -> TailCheck:
    """Test the integrability of a study's pilot samples. The result is cached."""
    if posterior.smaller:
        check = _check_pilot(posterior.smaller, functions)
        if not check.answers.any():
            return check
    key, cache = (posterior.prior, *functions), posterior.search.pilot_cache
    if key not in cache:
        with jit.without_jit():  # So few samples are not worth compiling for.
            cache[key] = _check_tails(posterior.pilot, functions)
    return cast(TailCheck, cache[key])


def _check_replicates(posterior: Posterior, functions: Sequence[Expr]) -> tuple[TailCheck, Array]:
    """Test a batch, and return the result and a mask of the replicates that were tested in full.

    The full test is expensive, and the samples of one study have similar tails. So a study tests
    its pilot samples. If an integral diverges there, every replicate is tested on the paths that
    showed it, and in full unless it diverges in the same way.
    """
    size = posterior.sample.n_replicates
    if posterior.single_fit:
        return _check_tails(posterior, functions), np.ones(size, dtype=bool)
    pilot = _check_pilot(posterior, functions)
    if not pilot.answers.any():
        return TailCheck(np.zeros((1 + len(functions), size), np.int8)), np.zeros(size, dtype=bool)
    check = _check_tails(posterior, functions, pilot.decisive)
    differs = (check.answers != pilot.answers.max(1, keepdims=True)).any(0)
    if len(rows := np.flatnonzero(differs)):
        check.answers[:, rows] = _check_tails(posterior.take(rows), functions).answers
    return check, differs


def compute_expectations(
    posterior: Posterior, method: Method, request: ExpectationRequest
) -> tuple[ExpectationResult, Array]:
    """Run a posterior method, and withhold the expectations that are not known to be finite.

    An infinite expectation gets the status `undefined`, and an undecided one `failed`. A replicate
    whose own integral fails is tested in full, to learn whether divergence is the cause. Return the
    result and a mask of the improper posteriors.
    """
    functions = request.functions
    check, tested_in_full = _check_replicates(posterior, functions)
    answers = check.answers
    finite = answers == Integrability.FINITE
    computed = request.restricted_to(finite[1:], proper=finite[0])
    result = method(posterior, computed)
    result.status[~request.wanted & (result.status != Status.UNDEFINED)] = Status.OK
    result.status[request.wanted & ~computed.wanted] = Status.FAILED
    failed = np.flatnonzero((is_missing(result.status) & computed.wanted).any(0) & ~tested_in_full)
    if len(failed):
        answers[:, failed] = _check_tails(posterior.take(failed), functions).answers
    result.diagnostics["prior_inaccurate"] = inaccurate = prior_is_inaccurate(posterior)
    result.status[:, inaccurate] = Status.FAILED
    result.status[answers[1:] == Integrability.UNDECIDED] = Status.FAILED
    result.status[answers[1:] == Integrability.INFINITE] = Status.UNDEFINED
    result.quantiles[:, (answers[0] != Integrability.FINITE) | inaccurate] = np.nan
    for k, region in check.regions.items():
        result.regions[functions[k - 1] if k else ONE] = region
    return result, answers[0] == Integrability.INFINITE


def _combined_status(statuses: Array, n_requested: int, risk_only: Array) -> Array:
    """Reduce the statuses (steps, R) behind an estimate to the one that is reported.

    The first `n_requested` rows are the expectations in the order in which the rule asked for them.
    `risk_only` marks the replicates whose estimate exists although some step is missing.
    """
    missing = is_missing(statuses)
    # A rule asks first for what its estimate needs. Once that has failed, a later infinite
    # expectation concerns only the risk, and must not be reported as the cause.
    after_failure = np.zeros_like(missing)
    after_failure[:n_requested] = (statuses[:n_requested] == Status.FAILED).cumsum(0) > 0
    causes = np.where(missing & after_failure, Status.FAILED, statuses)
    status = np.where(missing & risk_only, Status.OK, causes).max(0)
    # An invalid approximation is reported even if the risk is also infinite.
    status[(statuses == Status.INVALID).any(0)] = Status.INVALID
    return status


def _without_rounding_error(estimate: Array, risk: Array) -> tuple[Array, Array]:
    """Return an integer and the risk 0 where a discrete quantile is certain to have one value.

    Rounding error could otherwise make that risk negative, or put the estimate outside its range.
    """
    nearest = np.round(estimate)
    error = _SUM_ROUNDING_ERROR * np.maximum(nearest**2, 1)
    is_certain = (np.abs(estimate - nearest) < error) & (np.abs(risk) < error) & (error < 1e-3)
    return np.where(is_certain, nearest, estimate), np.where(is_certain, 0, risk)


def _apply_rule(
    expectations: PosteriorExpectations, loss: Loss, origin: Expr, bounds: Parameter
) -> Estimates:
    """Apply the Bayes rule to computed expectations, and check that its result is possible."""
    result, posterior = expectations.result, expectations.posterior
    rule = loss.bayes_rule(expectations, expectations.target.value - origin)
    assert result is not None and rule.risk is not None
    estimate, risk = rule.value + evaluate(origin, posterior.model.data_scale), rule.risk
    is_smooth = expectations.target.smooth
    if not is_smooth:
        estimate, risk = _without_rounding_error(estimate, risk)

    used = [
        expectations.functions.index(g) for g in (*expectations.requested, *expectations.checked)
    ]
    rule_status = np.broadcast_to(rule.status, posterior.sample.n_replicates)
    statuses = np.vstack([result.status[used], rule_status])
    if "has_expansion_point" in result.diagnostics:
        # If an approximate risk has no minimum, the cause may be the approximation, not the loss.
        statuses[statuses == Status.NO_MAXIMUM] = Status.INVALID
    missing = is_missing(statuses)
    risk_only = np.isfinite(estimate) & missing.any(0)
    status = _combined_status(statuses, len(expectations.requested), risk_only)

    # An approximation can give a negative risk, an estimate outside the target's range, or a
    # negative expectation of a positive function.
    may_be_negative = loss.formula is not None and loss.formula.can_be_negative(bounds)
    possible = risk_only | (np.isfinite(estimate + risk) & ((risk >= 0) | may_be_negative))
    if not loss.assumes_positive or bounds.low >= 0:
        possible &= (bounds.low <= estimate) & (estimate <= bounds.high)
    for g, k, absent in zip(expectations.requested, used, missing, strict=False):
        if g.sign > 0 and is_smooth:  # A discrete quantile can be 0 with probability 1.
            possible &= (result.mantissa[k] > 0) | absent
    status = np.where((status == Status.OK) & ~possible, Status.INVALID, status)
    if loss.balance_weight:
        mle = posterior.mle()[1]
        status = np.where(mle.converged, status, mle.status)
    return Estimates(estimate, status, risk, risk_status=statuses.max(0))


def _responsible_region(expectations: PosteriorExpectations) -> Region | None:
    """Return the region that makes a single fit's first missing expectation diverge, if any."""
    result = expectations.result
    assert result is not None
    if ONE in result.regions:
        return result.regions[ONE]
    for g in (*expectations.requested, *expectations.checked):
        if is_missing(result.status[expectations.functions.index(g), 0]):
            return result.regions.get(g)
    return None


@dataclass(frozen=True)
class _PendingEstimate:
    """One target under one loss, with the record of the expectations that its rule needs."""

    target_index: int
    loss: Loss
    origin: Expr
    bounds: Parameter
    recorded: PosteriorExpectations
    columns: slice | None = None  # of the result's quantiles, if the rule needs any

    def quantiles_in(self, result: ExpectationResult) -> Array | None:
        return result.quantiles[self.target_index, :, self.columns] if self.columns else None


def _with_quantile_levels(
    tasks: Sequence[_PendingEstimate], reported: Array
) -> tuple[list[_PendingEstimate], Array]:
    """Return the tasks with their `columns`, and the `reported` probabilities and then theirs."""
    levels, placed = reported, []
    columns: dict[int, slice] = {}  # by the size of the table, since each kind has its own size
    for task in tasks:
        if not task.loss.needs_quantiles:
            placed.append(task)
            continue
        own = task.recorded.levels
        if len(own) not in columns:
            columns[len(own)] = slice(len(levels), len(levels) + len(own))
            levels = np.r_[levels, own]
        placed.append(replace(task, columns=columns[len(own)]))
    return placed, levels


def _monte_carlo_error(
    expectations: PosteriorExpectations, batches: ExpectationResult, task: _PendingEstimate
) -> float:
    """Return the standard error of an estimate, from the same rule on each batch of draws."""
    table = task.quantiles_in(batches)
    if table is not None:
        batches = replace(batches, diagnostics={"ess": np.zeros(len(table))})
    in_batches = replace(expectations, result=batches, links=table, requested=[], checked=[])
    values = task.loss.bayes_rule(in_batches, expectations.target.value - task.origin).value
    return float(np.std(values, ddof=1) / np.sqrt(len(values)))


def _uses(tasks: Sequence[_PendingEstimate], functions: list[Expr]) -> list[list[int]]:
    """Return `ExpectationRequest.uses`. The terms of a user's formula come in no set order."""
    uses = []
    for task in tasks:
        indices = [functions.index(g) for g in task.recorded.requested]
        uses += [[k] for k in indices] if task.loss.formula or not indices else [indices]
    return uses


def _record_task(
    posterior: Posterior, method: Method, index: int, target: Target, loss: Loss
) -> _PendingEstimate:
    """Call the Bayes rule once without values, to learn which expectations it needs."""
    restricted = restrict_to_prior(posterior, target)
    origin = _origin(posterior, method, loss, restricted)
    # A balanced loss pulls the estimate towards the MLE, which the prior does not restrict.
    bounds = target.range if loss.balance_weight else restricted.range
    decision_bounds = bounds if origin is ZERO else real("d")
    recorded = PosteriorExpectations(posterior, restricted, decision_bounds, loss.balance_weight)
    loss.bayes_rule(recorded, restricted.value - origin)
    return _PendingEstimate(index, loss, origin, bounds, recorded)


@ignore_fp_errors
def bayes_estimates(
    posterior: Posterior,
    method: Method,
    targets: Sequence[Target],
    losses: Sequence[Loss],
    probabilities: Array | None = None,
    compute: Compute = compute_expectations,
    *,
    describe_posterior: bool = False,
) -> BayesResults:
    """Estimate each target under each loss, and give its quantiles at any `probabilities`.

    Prediction passes its own `compute`, which takes expectations under the predictive distribution
    instead of the posterior. With `describe_posterior`, the result of a single fit also holds the
    posterior's weighted points, and says whether the parameters have means and variances.
    """
    size = posterior.sample.n_replicates
    restricted = [restrict_to_prior(posterior, target) for target in targets]
    tasks = [
        _record_task(posterior, method, k, target, loss)
        for k, target in enumerate(targets)
        for loss in losses
        if loss_is_defined(loss, restricted[k])
    ]

    # The functions whose values are needed come first. The others are only checked for divergence.
    needed = dict.fromkeys(g for task in tasks for g in task.recorded.requested)
    means = [p.symbol for p in posterior.prior.parameters] if describe_posterior else []
    squares = [t**2 for t in means]
    checked = [*(g for task in tasks for g in task.recorded.checked), *means, *squares]
    functions = list(needed | dict.fromkeys(checked))
    wanted = np.repeat(np.arange(len(functions))[:, None] < len(needed), size, axis=1)
    reported = np.empty(0) if probabilities is None else probabilities
    tasks, levels = _with_quantile_levels(tasks, reported)
    links = [target.link for target in restricted] if len(levels) else []
    request = ExpectationRequest(functions, wanted, np.ones(size, dtype=bool), links, levels)
    request = replace(request, uses=_uses(tasks, functions))
    nodes: list[Nodes] = []  # A method that refines its points passes the best ones last.
    if describe_posterior:
        request = replace(request, on_nodes=nodes.append)
    result, improper = compute(posterior, method, request)

    def all_finite(some: Sequence[Expr]) -> bool:
        return bool(some) and not any(
            g in result.regions or result.status[functions.index(g), 0] == Status.UNDEFINED
            for g in some
        )

    nan, undefined = np.full(size, np.nan), np.full(size, Status.UNDEFINED)
    not_applicable = Estimates(nan, undefined, nan, risk_status=undefined)
    estimates = {
        (target.name, loss.name): not_applicable for target in restricted for loss in losses
    }
    regions: dict[tuple[str, str], Region] = {}
    errors: dict[tuple[str, str], float] = {}
    for task in tasks:
        table = task.quantiles_in(result)
        expectations = replace(
            task.recorded, functions=functions, result=result, links=table, requested=[], checked=[]
        )
        key = expectations.target.name, task.loss.name
        estimates[key] = _apply_rule(expectations, task.loss, task.origin, task.bounds)
        if region := _responsible_region(expectations):
            regions[key] = region
        if result.batches and estimates[key].usable[0]:
            errors[key] = _monte_carlo_error(expectations, result.batches[0], task)
    quantiles = {}
    if len(reported):
        for target, table in zip(restricted, result.quantiles, strict=True):
            invert = discrete_from_link if posterior.is_discrete(target) else Target.from_link
            quantiles[target.name] = invert(target, table[:, : len(reported)])
    is_proper = not (improper.any() or ONE in result.regions)
    return BayesResults(
        estimates,
        quantiles,
        improper,
        result.diagnostics,
        regions,
        errors,
        nodes[-1].thinned(_MAX_KEPT_NODES) if nodes and is_proper else None,
        has_means=is_proper and all_finite(means),
        has_variances=is_proper and all_finite(squares),
    )
