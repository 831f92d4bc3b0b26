"""The Bayes fit of one data set, with a message for each estimate that does not exist.

The computation is in the package `bayes`. This module turns its arrays and statuses into a `Fit`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lifebayes.bayes.bayes_rule import (
    APPROXIMATIONS,
    BayesResults,
    loss_is_defined,
    restrict_to_prior,
)
from lifebayes.bayes.estimates import Estimates
from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.bayes.posterior.base import Region
from lifebayes.bayes.posterior.draws import MIN_ESS
from lifebayes.bayes.posterior.mcmc import MAX_R_HAT
from lifebayes.bayes.posterior.quadrature import MAX_PARAMETERS
from lifebayes.bayes.sampler_settings import SAMPLERS, without_settings
from lifebayes.distributions.checks import check_identifiable
from lifebayes.distributions.endpoints import estimated_endpoints
from lifebayes.distributions.targets import Target
from lifebayes.inference import posterior_diagnostics as described
from lifebayes.inference.batch import bayes
from lifebayes.inference.classical import interval, with_intervals
from lifebayes.inference.intervals import value_and_se
from lifebayes.inference.results import Estimate, Fit, finite_or_none
from lifebayes.inference.specification import FitSpec
from lifebayes.status import Status

# Lindley's expansion assumes that the estimate is close to the MLE. A warning is given if they
# differ by more than this many standard errors. docs/bayes.md reports how well that works.
_MAX_LINDLEY_SHIFT = 0.5


def reference_method(spec: FitSpec) -> str:
    """Return the most accurate posterior method for this model's number of parameters."""
    return "exact" if len(spec.model.free) <= MAX_PARAMETERS else "mcmc"


def _improper_message(spec: FitSpec, region: Region | None) -> str:
    names = spec.prior.improper or spec.model.names
    missing_information = spec.data.lack_of_information()
    # The tails of a spline with several axes are extrapolated, so the conclusion is less certain.
    extrapolated = any(len(spline.coordinates) > 1 for spline in spec.prior.splines)
    return (
        f"The posterior {'seems' if extrapolated else 'is'} improper: under this prior on "
        f"{' and '.join(names)} its mass is infinite{f' {region.text}' if region else ''}"
        f"{f' ({missing_information})' if missing_information else ''}. Give a proper prior, as in "
        f"--prior '{names[-1]}=gamma(2, 1)' "
        "with numbers that suit your time unit."
    )


def _tail_remedy(loss: Loss, region: Region | None) -> str:
    names = region.parameters if region else ("NAME",)
    ranges = " and ".join(f"--range '{name}=[LOW, HIGH]'" for name in names)
    median = "" if loss.name == "absolute" else "the posterior median (--loss absolute) or "
    return f"Use {median}the credible interval, or exclude that region with {ranges}."


def _needed_expectation(target: Target, loss: Loss) -> str:
    """Name the expectation on which an estimate depends, without an article."""
    if loss.name == "self":
        return f"posterior mean of {target.name}"
    return f"posterior expectation needed to estimate {target.name} under the loss {loss.name}"


def _infinite_message(target: Target, loss: Loss, region: Region | None) -> str:
    cause = f"the integral diverges {region.text}" if region else "a tail is too heavy"
    remedy = _tail_remedy(loss, region)
    return f"The {_needed_expectation(target, loss)} is infinite: {cause}. {remedy}"


def _invalid_message(
    spec: FitSpec, method: str, results: BayesResults, key: tuple[str, str]
) -> str:
    """Explain the status `invalid` of the estimate with this (target, loss) key."""
    remedy = f"Use --method {reference_method(spec)}."
    if method not in APPROXIMATIONS:
        return "The risk is lost in rounding, or beyond the range of a double. Use another loss."
    has_expansion_point = results.diagnostics["has_expansion_point"][0]
    if not has_expansion_point and estimated_endpoints(spec.model.family, spec.model.fixed):
        return (
            f"{method} needs a regular likelihood with an interior maximum. This one is not, as an "
            f"endpoint of the support is estimated. {remedy}"
        )
    if not has_expansion_point:
        centre = "posterior mode" if method == "tk" else "MLE"
        return f"{method} expands about the {centre}, and there is none inside the range. {remedy}"
    outcome = results.estimates[key]
    if outcome.risk is not None and outcome.risk[0] < 0:
        return f"{method} gives a negative {'variance' if key[1] == 'self' else 'risk'}. {remedy}"
    if np.isfinite(outcome.value[0]):
        return f"{method} gives a value outside the target's range. {remedy}"
    return f"{method} gives no possible value for an expectation that the loss needs. {remedy}"


def _why_no_estimate(
    spec: FitSpec, method: str, results: BayesResults, target: Target, loss: Loss
) -> str:
    """Return the message that says why this target has no estimate under this loss."""
    status = results.estimates[target.name, loss.name].status[0]
    region = results.regions.get((target.name, loss.name))
    if results.improper[0]:
        return _improper_message(spec, region)
    if loss.balance_weight and not spec.batch.optimum("mle").converged[0]:
        return f"{loss.name} depends on the MLE, and the MLE does not exist. Use another loss."
    restricted = restrict_to_prior(spec.posterior, target)
    if not loss_is_defined(loss, restricted) and restricted.range.low >= 0:
        return (
            f"The loss {loss.name} has no value for some possible values of {target.name}. "
            "Change the loss."
        )
    if not loss_is_defined(loss, restricted):
        return (
            f"{loss.name} needs a positive quantity, and {target.name} can be negative. "
            "Use self or linex."
        )
    lacking = status in (Status.UNDEFINED, Status.FAILED)
    if target.prediction and lacking and not np.isnan(results.quantiles[target.name]).any():
        unless = "" if status == Status.UNDEFINED else ", or is dominated by its far tails"
        median = "" if loss.name == "absolute" else ", or the loss absolute, which gives the median"
        return (
            f"An expectation that {loss.name} needs under the predictive distribution of "
            f"{target.name} is infinite{unless}. Use the interval{median}."
        )
    if status == Status.UNDEFINED:
        return _infinite_message(target, loss, region)
    if status == Status.FAILED and region:
        return (
            f"It could not be decided whether the {_needed_expectation(target, loss)} is finite: "
            f"its integrand does not clearly fall {region.text}. "
            f"{_tail_remedy(loss, region)}"
        )
    if status == Status.INVALID and method in APPROXIMATIONS and not target.smooth:
        return (
            f"{method} needs derivatives, and {target.name} of a discrete distribution is a step "
            f"function of the parameters. Use --method {reference_method(spec)}."
        )
    if status == Status.INVALID:
        return _invalid_message(spec, method, results, (target.name, loss.name))
    if status == Status.NO_MAXIMUM:
        return (
            f"The expected loss {loss.name} has no single minimum within the range of "
            f"{target.name}. Check that the loss grows on both sides of d = t."
        )
    return _failed_message(spec, method, results, loss)


def _failed_message(spec: FitSpec, method: str, results: BayesResults, loss: Loss) -> str:
    """Explain the status `failed` by the numerical check that did not pass."""
    if results.diagnostics.get("prior_inaccurate", [False])[0]:
        return (
            f"The prior {spec.prior.label} could not be computed at the posterior mode. "
            "Give a prior that has a formula, or use a time unit that brings the times nearer 1."
        )
    if method == "e_bayes":
        return (
            "The average over the hyperpriors did not pass its error check, or one of its "
            "posteriors did not. Give tighter hyperpriors."
        )
    if loss.needs_quantiles and method == "exact":
        return (
            f"The expected loss {loss.name} did not pass its error check: it may depend on the "
            "posterior's far tails. Give tighter priors, or use another loss."
        )
    if not results.diagnostics.get("converged", [True])[0]:
        needs = f"an effective sample size of {MIN_ESS}"
        if "r_hat" in results.diagnostics:
            return (
                f"The chains did not converge (they need R-hat below {MAX_R_HAT} and {needs}). "
                "Give tighter priors, use --fix, or run longer chains, as in "
                "--method 'mcmc(draws=20000, chains=16)'."
            )
        return f"The importance weights are too uneven (they need {needs}). Use --method mcmc."
    if without_settings(method) in SAMPLERS:
        return (
            f"A few draws dominate an expectation that {loss.name} needs, so it has not converged. "
            "Give tighter priors, or use another loss."
        )
    return "The quadrature did not pass its error check. Give tighter priors, or try --method mcmc."


def _estimate(found: Estimates, target: Target, loss: Loss, cause: str | None) -> Estimate:
    """Build the record of one estimate. Its credible intervals may exist even if it does not."""
    estimate = Estimate(target.name, loss.name, Status(found.status[0]).word, message=cause)
    if cause is None and found.risk is not None:
        estimate = replace(
            estimate, estimate=finite_or_none(found.value[0]), risk=finite_or_none(found.risk[0])
        )
    reason = "the posterior's quantiles could not be computed"
    intervals = {kind: interval(ends[:, 0], reason) for kind, ends in found.intervals.items()}
    return with_intervals(
        estimate,
        intervals if cause is None else {k: i for k, i in intervals.items() if i.lower is not None},
    )


def _with_risk_message(results: BayesResults, estimate: Estimate) -> Estimate:
    """Add a message to an estimate that exists but has no posterior risk."""
    if estimate.estimate is None or estimate.risk is not None:
        return estimate
    status = results.estimates[estimate.target, str(estimate.loss)].risk_status[0]
    cause = "is infinite" if status == Status.UNDEFINED else "could not be computed"
    message = f"The posterior risk of {estimate.target} under the loss {estimate.loss} {cause}."
    return replace(estimate, message=message)


def _lindley_warnings(spec: FitSpec, method: str, estimates: Sequence[Estimate]) -> list[str]:
    """Return a warning if Lindley's expansion moves some estimate too far from its MLE."""
    if not method.startswith("lindley") or all(e.estimate is None for e in estimates):
        return []
    shifts = {}
    for target in spec.targets:
        value, se = value_and_se(spec.batch, target.value)
        own = [e.estimate for e in estimates if e.target == target.name and e.estimate is not None]
        shifts[target.name] = (
            float(np.abs(own - value).max(initial=0) / se[0]) if se[0] > 0 else 0.0
        )
    name = max(shifts, key=shifts.__getitem__)
    warning = (
        f"{method} moves {name} by {shifts[name]:.2g} standard errors from its MLE, which is too "
        f"far to trust the expansion. Use --method {reference_method(spec)}."
    )
    return [warning] if shifts[name] > _MAX_LINDLEY_SHIFT else []


def bayes_fit(spec: FitSpec, method: str) -> Fit:
    """Estimate every target under every loss by one posterior method.

    Each estimate has its own status, and the status of the fit is the best of them. The fit's
    parameters are the estimates under the first loss.
    """
    spec.progress(f"{spec.model.family.name} {method}", 0, 1)
    interval_methods = spec.interval_methods(method)
    found, results = bayes(
        spec.posterior, method, spec.targets, spec.losses, interval_methods, spec.level
    )
    estimates = []
    for target in spec.targets:
        for loss in spec.losses:
            one = found[target.name, loss.name]
            cause = None if one.usable[0] else _why_no_estimate(spec, method, results, target, loss)
            estimate = _with_risk_message(results, _estimate(one, target, loss, cause))
            error = results.monte_carlo_errors.get((target.name, loss.name))
            estimates.append(replace(estimate, mcse=finite_or_none(error)))
    status = Status(min(one.status[0] for one in found.values()))
    causes = (e.message for e in estimates if e.status == status.word)
    message = None if status.has_estimate else next(causes)
    under_first_loss = estimates[:: len(spec.losses)]
    first = {e.target: e.estimate for e in under_first_loss if e.estimate is not None}
    values = {name: first[name] for name in spec.model.names if name in first}
    all_estimated = len(values) == len(spec.model.free)
    unidentified = check_identifiable(spec.model)
    notes = [f"{unidentified}, so only the prior tells them apart."] if unidentified else []
    diagnostics = described.sampler_diagnostics(spec, results)
    warnings = _lindley_warnings(spec, method, estimates)
    if status.has_estimate:
        warnings += described.short_chain_warnings(method, diagnostics)
    has_result = status.has_estimate or bool(diagnostics.get("ess"))
    if has_result and (modes := described.reported_modes(spec)):
        diagnostics["modes"] = modes
        mode_notes, mode_warnings = described.mode_remarks(
            method, modes, diagnostics.get("converged", True), reference_method(spec)
        )
        notes, warnings = notes + mode_notes, mode_warnings + warnings
    criteria = described.criteria(spec, results)
    if criteria and (criteria["p_dic"] or 0) < 0:
        notes.append(
            "DIC has a negative effective number of parameters, because the posterior mean fits "
            "the data poorly. Use WAIC."
        )
    return replace(
        spec.blank(method, status, message, bayes=True),
        parameters=values | dict(spec.model.fixed) if all_estimated else {},
        estimates=estimates,
        criteria=criteria,
        covariance=described.posterior_covariance(spec, method, results) if has_result else None,
        draws=described.draws_by_name(spec, results),
        diagnostics=diagnostics,
        notes=notes + described.sampler_notes(diagnostics),
        warnings=warnings,
    )
