"""One Bayes fit: each target under each loss, or the reason why it has no estimate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lifebayes.bayes.bayes_rule import APPROXIMATIONS, Decisions, applies, confined
from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.bayes.posterior import mcmc
from lifebayes.bayes.posterior.quadrature import MAX_PARAMETERS
from lifebayes.distributions.checks import check_identifiable
from lifebayes.distributions.endpoints import estimated_endpoints
from lifebayes.distributions.targets import Target
from lifebayes.inference.batch import Estimates, bayes
from lifebayes.inference.classical import interval, with_intervals
from lifebayes.inference.intervals import value_and_se
from lifebayes.inference.results import Estimate, Fit, number
from lifebayes.inference.specification import FitSpec
from lifebayes.status import Status

_TRUSTED = 0.5  # standard errors, of Lindley's correction


def reference_method(request: FitSpec) -> str:
    return "exact" if len(request.model.free) <= MAX_PARAMETERS else "mcmc"


def _improper(request: FitSpec) -> str:
    names = request.prior.improper or request.model.names
    lack = request.data.lack_of_information()
    guessed = any(len(table.lines) > 1 for table in request.prior.tables)  # tails are extrapolated
    return (
        f"The posterior {'seems' if guessed else 'is'} improper: under this prior on "
        f"{' and '.join(names)} its mass is infinite"
        f"{f' ({lack})' if lack else ''}. Give a proper prior, as in "
        f"--prior '{names[-1]}=gamma(2, 1)' "
        "with numbers that suit your time unit."
    )


def _invalid(request: FitSpec, method: str, decisions: Decisions, key: tuple[str, str]) -> str:
    remedy = f"Use --method {reference_method(request)}."
    if method not in APPROXIMATIONS:
        return "The risk is lost in rounding, or beyond the range of a double. Use another loss."
    centred = decisions.diagnostics["centred"][0]
    if not centred and estimated_endpoints(request.model.family, request.model.fixed):
        return (
            f"{method} needs a regular likelihood with an interior maximum. This one is not, as an "
            f"end of the support is estimated. {remedy}"
        )
    if not centred:
        centre = "posterior mode" if method == "tk" else "MLE"
        return f"{method} expands about the {centre}, and there is none inside the range. {remedy}"
    outcome = decisions.outcomes[key]
    if outcome.risk[0] < 0:
        return f"{method} gives a negative {'variance' if key[1] == 'self' else 'risk'}. {remedy}"
    if np.isfinite(outcome.estimate[0]):
        return f"{method} gives a value outside the target's range. {remedy}"
    return f"{method} gives no possible value for an expectation that the loss needs. {remedy}"


def _cause(request: FitSpec, method: str, decisions: Decisions, target: Target, loss: Loss) -> str:
    status = decisions.outcomes[target.name, loss.name].status[0]
    if decisions.improper[0]:
        return _improper(request)
    if loss.share and not request.batch.optimum("mle").converged[0]:
        return f"{loss.name} measures part of its loss from the MLE, and there is none. Drop it."
    span = confined(request.problem, target)
    if not applies(loss, span) and span.range.low >= 0:
        return (
            f"The loss {loss.name} has no value for some {target.name} that can occur. Change it."
        )
    if not applies(loss, span):
        return (
            f"{loss.name} needs a positive quantity, and {target.name} can be negative. "
            "Use self or linex."
        )
    lacking = status in (Status.UNDEFINED, Status.FAILED)
    if target.forecast and lacking and not np.isnan(decisions.quantiles[target.name]).any():
        doubt = "" if status == Status.UNDEFINED else ", or rests on its far tails"
        median = ", or the loss absolute, which gives the median" * (loss.name != "absolute")
        return (
            f"An expectation that {loss.name} needs under the predictive law of {target.name} is "
            f"infinite{doubt}. Use the interval{median}."
        )
    if status == Status.UNDEFINED:
        return (
            f"A posterior expectation that {loss.name} needs for {target.name} is infinite. "
            "Use the credible interval, another loss, or uniform priors: the cause is a heavy "
            "tail, or mass near a shape of 0."
        )
    if status == Status.INVALID:
        return _invalid(request, method, decisions, (target.name, loss.name))
    if status == Status.NO_MAXIMUM:
        return (
            f"The expected loss {loss.name} has no single minimum within the range of "
            f"{target.name}. Check that the loss grows on both sides of d = t."
        )
    if decisions.diagnostics.get("uncharted", [False])[0]:
        return (
            f"The prior {request.prior.label} could not be computed where this posterior peaks. "
            "Give a prior that has a formula, or use a time unit that brings the times nearer 1."
        )
    if method == "e_bayes":
        return (
            "The average over the hyperpriors did not pass its error check, or one of its "
            "posteriors did not. Give tighter hyperpriors."
        )
    if loss.needs_quantiles and method == "exact":
        return (
            f"The expected loss {loss.name} did not pass its error check: it may rest on the "
            "posterior's far tails. Give tighter priors, or use another loss."
        )
    if method == "mcmc":
        return (
            f"The chains did not converge (they need R-hat below {mcmc.MAX_R_HAT} and an effective "
            f"size of {mcmc.MIN_ESS}), or a few draws dominate. Give tighter priors, or use --fix."
        )
    return "The quadrature did not pass its error check. Give tighter priors, or try --method mcmc."


def _estimate(found: Estimates, target: Target, loss: Loss, cause: str | None) -> Estimate:
    estimate = Estimate(target.name, loss.name, Status(found.status[0]).word, message=cause)
    if cause is None and found.risk is not None:
        estimate = replace(estimate, estimate=number(found.value[0]), risk=number(found.risk[0]))
    reason = "the posterior's quantiles could not be computed"
    intervals = {kind: interval(ends[:, 0], reason) for kind, ends in found.intervals.items()}
    return with_intervals(
        estimate,
        intervals if cause is None else {k: i for k, i in intervals.items() if i.lower is not None},
    )


def _riskless(decisions: Decisions, estimate: Estimate) -> Estimate:
    """Say why an estimate that exists has no risk."""
    if estimate.estimate is None or estimate.risk is not None:
        return estimate
    status = decisions.outcomes[estimate.target, str(estimate.loss)].risk_status[0]
    cause = "is infinite" if status == Status.UNDEFINED else "could not be computed"
    message = f"The posterior risk of {estimate.target} under {estimate.loss} {cause}."
    return replace(estimate, message=message)


def _distrust(request: FitSpec, method: str, estimates: Sequence[Estimate]) -> list[str]:
    if not method.startswith("lindley") or all(e.estimate is None for e in estimates):
        return []
    sizes = {}
    for target in request.targets:
        value, se = value_and_se(request.batch, target.value)
        own = [e.estimate for e in estimates if e.target == target.name and e.estimate is not None]
        sizes[target.name] = float(np.abs(own - value).max(initial=0) / se[0]) if se[0] > 0 else 0.0
    name = max(sizes, key=sizes.__getitem__)
    warning = (
        f"{method} moves {name} by {sizes[name]:.2g} standard errors from its MLE, which is too "
        f"far to trust the expansion. Use --method {reference_method(request)}."
    )
    return [warning] if sizes[name] > _TRUSTED else []


def _diagnostics(request: FitSpec, decisions: Decisions) -> dict[str, Any]:
    found = decisions.diagnostics
    if joint := request.prior.discrete:
        shown = {key: list(getattr(joint, key)) for key in ("values", "shapes", "rates")}
        return shown | {"posterior_weights": [number(weight) for weight in found["weights"][0]]}
    return {key: number(found[key][0]) for key in ("r_hat", "ess") if key in found}


def bayes_fit(request: FitSpec, method: str) -> Fit:
    """The fit's status is the best among its estimates, each of which has its own."""
    request.progress(f"{request.model.family.name} {method}", 0, 1)
    kinds = request.interval_methods(method)
    found, decisions = bayes(
        request.problem, method, request.targets, request.losses, kinds, request.level
    )
    estimates = []
    for target in request.targets:
        for loss in request.losses:
            one = found[target.name, loss.name]
            cause = None if one.usable[0] else _cause(request, method, decisions, target, loss)
            estimates.append(_riskless(decisions, _estimate(one, target, loss, cause)))
    status = Status(min(one.status[0] for one in found.values()))
    causes = (e.message for e in estimates if e.status == status.word)
    message = None if status.has_estimate else next(causes)
    first = {e.target: e.estimate for e in estimates[:: len(request.losses)]}
    values = {name: value for name in request.model.names if (value := first.get(name)) is not None}
    whole = len(values) == len(request.model.free)
    fault = check_identifiable(request.model)
    return replace(
        request.blank(method, status, message, bayes=True),
        parameters=values | dict(request.model.fixed) if whole else {},
        estimates=estimates,
        diagnostics=_diagnostics(request, decisions),
        notes=[f"{fault}, so only the prior tells them apart."] if fault else [],
        warnings=_distrust(request, method, estimates),
    )
