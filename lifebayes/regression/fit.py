"""Fit a regression model, choosing among three ways to do so.

- If the strata share no free parameter, the likelihood factorises. Each stratum is fitted alone,
  and the results are combined.
- If many groups share parameters, the profile likelihood of those is maximised (`many_groups`).
- Otherwise all coefficients are estimated jointly, as the parameters of one family.

Maximum likelihood fits also get likelihood-ratio tests and information criteria.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lifebayes.expr.tape import evaluate
from lifebayes.inference import goodness_of_fit
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.classical import interval, with_intervals
from lifebayes.inference.comparison import fit_one, side_by_side, why_not_applicable
from lifebayes.inference.intervals import FROM_LIKELIHOOD, value_and_se
from lifebayes.inference.methods import BAYES
from lifebayes.inference.one_sided import without_failures
from lifebayes.inference.results import Estimate, Fit, finite_or_none
from lifebayes.inference.specification import FitSpec
from lifebayes.regression import estimability, likelihood_ratio_tests, many_groups
from lifebayes.regression.combine_strata import (
    as_json,
    combine_fits,
    merge_messages,
    notes_with_convergence,
    with_conditions,
)
from lifebayes.regression.estimands import Estimand, compared_groups
from lifebayes.regression.predictors import Condition
from lifebayes.regression.specification import RegressionSpec
from lifebayes.regression.zero_failure_bounds import with_weibayes_bounds
from lifebayes.status import Status

_BOUNDARY_NOTE = (
    "The estimate is on the boundary of the parameter space, where the likelihood-ratio statistic "
    "need not be chi-square, so the p-values are only approximate."
)
_OMITTED_NOTE = "The tests leave out the groups and modes that have no estimate."
_ZERO_FAILURE_NOTE = (
    "A group without failures counts in 'groups differ', whose p-value is then only approximate. "
    "The other tests leave out the groups and modes that have no estimate."
)


class _StratifiedFit(NamedTuple):
    """A fit, the strata that have no estimate, and the log-likelihood of the other strata."""

    fit: Fit
    without_estimate: list[Condition]
    loglik: float | None


def _without_values(
    spec: RegressionSpec, estimands: Sequence[Estimand], method: str, status: Status, cause: str
) -> Fit:
    """Return a fit that lists the estimands without values, with a status and its cause."""
    request = replace(spec.base_request, targets=[estimand.target for estimand in estimands])
    return with_conditions(request.blank(method, status, cause, bayes=method in BAYES), estimands)


def _fit_jointly(spec: RegressionSpec, method: str) -> Fit:
    """Estimate all the coefficients of a model jointly."""
    request, estimands = spec.request, spec.estimands.all
    if not spec.model_formula:  # a single stratum without covariates is an ordinary sample
        return with_conditions(fit_one(request, method), estimands)
    if method not in BAYES and not why_not_applicable(request, method):
        failure = estimability.why_no_estimate(spec, method)
        if failure:
            blank = request.blank(method, *failure, bayes=False)
            return with_conditions(without_failures(request, blank), estimands)
    fit = with_conditions(fit_one(request, method), estimands)
    if method == "mle" and fit.loglik is not None:
        return replace(fit, tests=list(likelihood_ratio_tests.term_tests(spec)))
    if cause := estimability.collinear(spec):
        warning = f"Only the prior identifies the model: {cause}."
        return replace(fit, warnings=[*fit.warnings, warning])
    return fit


def _from_batch(request: FitSpec, batch: BatchFit, keys: Sequence[int]) -> dict[int, Fit]:
    """Turn a batch in which each replicate is a group into a maximum likelihood fit for each.

    `keys` gives the index of each replicate's stratum. Groups without a regular maximum are left
    out of the result, so that the caller can fit them alone and diagnose them.
    """
    interval_methods = request.interval_methods("mle")
    values = batch.model.values(batch.optimum("mle").point)
    rows: list[list[Estimate]] = [[] for _ in range(batch.sample.n_replicates)]
    regular = batch.regular.copy()
    for target in request.targets:
        found, se = batch.classical("mle", target), value_and_se(batch, target.value)[1]
        limits = {
            kind: FROM_LIKELIHOOD[kind](batch, target, request.level) for kind in interval_methods
        }
        regular &= found.usable
        for k, row in enumerate(rows):
            error = finite_or_none(se[k]) if target.smooth else None
            one = Estimate(target.name, None, "ok", finite_or_none(found.value[k]), error)
            intervals = {kind: interval(own[:, k], "not regular") for kind, own in limits.items()}
            row.append(with_intervals(one, intervals))
    blank, fits = request.blank("mle", Status.OK, None, bayes=False), dict[int, Fit]()
    for k in np.flatnonzero(regular).tolist():
        own, loglik = {n: float(v[k]) for n, v in values.items()}, batch.optimum("mle").value[k]
        fits[keys[k]] = replace(blank, estimates=rows[k], loglik=float(loglik), parameters=own)
    return fits


def _fit_groups_as_batches(spec: RegressionSpec) -> dict[int, Fit]:
    """Return maximum likelihood fits by stratum index, for the groups that a batch can settle."""
    request, samples = spec.per_stratum[0].request, dict(spec.samples)
    fits: dict[int, Fit] = {}
    if len(request.model.free) > 1:
        for k, group in enumerate(spec.per_stratum):
            if reason := group.model_frame.data.lack_of_information():
                cause = f"No estimate exists: {reason}. Add data, or use --share or --fix."
                fits[k] = request.blank("mle", Status.NO_MAXIMUM, cause, bayes=False)
                del samples[k]
    for keys, sample in many_groups.stack_samples(samples):
        batch = BatchFit.of(request.model, sample)
        fits |= _from_batch(request, batch, keys)
    return fits


def _fit_each_stratum(spec: RegressionSpec, method: str) -> list[Fit]:
    """Fit each stratum alone."""
    request = spec.per_stratum[0].request
    batched: dict[int, Fit] = {}
    if (
        method == "mle"
        and spec.has_many_groups
        and set(request.interval_methods(method)) <= set(FROM_LIKELIHOOD)
    ):
        batched = _fit_groups_as_batches(spec)
    fits = []
    for k, stratum_spec in enumerate(spec.per_stratum):
        request.progress(f"{spec.family.name} {method}", k, len(spec.per_stratum))
        fits.append(batched.get(k) or _fit_jointly(stratum_spec, method))
    return fits


def _plug_in_estimates(
    spec: RegressionSpec, estimands: Sequence[Estimand], method: str, values: dict[str, float]
) -> Fit:
    """Estimate quantities that span several strata by plugging in the separate estimates.

    They have intervals only if those estimates are also an optimum of the joint criterion.
    """
    request = spec.request_for(estimands, start=values)
    if not why_not_applicable(request, method) and request.batch.optimum(method).converged[0]:
        return with_conditions(fit_one(request, method), estimands)
    note = f"With these estimates there is no interval for {estimands[0].name}."
    estimates = [
        Estimate(t.name, None, "failed" if value is None else "ok", value)
        for t in request.targets
        for value in [finite_or_none(evaluate(t.value, values))]
    ]
    blank = request.blank(method, Status.OK, None, bayes=False)
    return with_conditions(replace(blank, estimates=estimates, notes=[note]), estimands)


def _followed_by(fit: Fit, *extra: Fit) -> Fit:
    """Append the estimates, notes and warnings of other fits to a fit."""
    return replace(
        fit,
        estimates=[e for one in (fit, *extra) for e in one.estimates],
        notes=list(dict.fromkeys(text for one in (fit, *extra) for text in one.notes)),
        warnings=list(dict.fromkeys(text for one in (fit, *extra) for text in one.warnings)),
    )


def _with_spanning_estimands(
    spec: RegressionSpec, method: str, fit: Fit, without_estimate: list[Condition]
) -> Fit:
    """Add the estimands that span several strata, from a joint model of the strata involved."""
    estimands = spec.estimands.spanning
    inestimable = [
        estimand
        for estimand in estimands
        if any(stratum in without_estimate for stratum in estimand.strata)
    ]
    kept, extra = [estimand for estimand in estimands if estimand not in inestimable], list[Fit]()
    if inestimable:
        cause = "This target depends on a group or mode that has no estimate."
        extra.append(_without_values(spec, inestimable, method, Status.NO_MAXIMUM, cause))
    if kept:
        unused = [
            s
            for s in spec.coefficient_map.strata
            if not any(s in estimand.strata for estimand in kept)
        ]
        whole = spec.without(unused)
        if method in BAYES:
            joint = with_conditions(fit_one(whole.request_for(kept), method), kept)
            names = ", ".join(dict.fromkeys(estimand.name for estimand in kept))
            notes = [f"{names}: {note}" for note in notes_with_convergence(joint)]
            extra.append(replace(joint, notes=notes))
        else:
            extra.append(_plug_in_estimates(whole, kept, method, fit.parameters))
    return _followed_by(fit, *extra)


def _fit_separable(spec: RegressionSpec, method: str) -> _StratifiedFit:
    """Fit strata that share no free parameter."""
    fits, strata = _fit_each_stratum(spec, method), spec.coefficient_map.strata
    without_estimate = [
        s for s, f in zip(strata, fits, strict=True) if not Status[f.status.upper()].has_estimate
    ]
    fit = _with_spanning_estimands(spec, method, combine_fits(spec, fits), without_estimate)
    return _StratifiedFit(fit, without_estimate, sum(one.loglik or 0 for one in fits))


def _fit_many_groups_shared(spec: RegressionSpec) -> Fit | None:
    """Fit many groups with shared parameters by the profile likelihood.

    Return None if this does not give what was asked for, or if some group has no regular maximum.
    """
    request = spec.pooled.request
    keys, samples = zip(*many_groups.stack_samples(spec.samples), strict=True)
    interval_methods, share = set(request.interval_methods("mle")), spec.model_formula.share
    has_one_shared = sum(p.name in share for p in request.model.free) == 1
    possible = {"wald", "wald_plain", "profile"} if has_one_shared else {"wald", "wald_plain"}
    if not interval_methods <= possible or any(map(compared_groups, spec.texts)):
        return None
    found = many_groups.profile_shared(request.batch, samples, share)
    if found is None:
        return None
    batches: list[BatchFit] | None = found[1]
    if "profile" in interval_methods:
        batches = many_groups.with_other_groups(found[1], request.level)
    if batches is None:
        return None
    fits: dict[int, Fit] = {}
    for own, batch in zip(keys, batches, strict=True):
        fits |= _from_batch(request, batch, own)
    if len(fits) < len(spec.strata):
        return None
    return replace(combine_fits(spec, [fits[k] for k in sorted(fits)]), loglik=found[0])


def _fit_shared(spec: RegressionSpec, method: str) -> _StratifiedFit:
    """Fit strata that share parameters.

    Classical methods leave out a stratum without failures. Its likelihood tends to 1 as its own
    parameters diverge, so it says nothing about the shared ones.
    """
    without_estimate = spec.strata_without_failures
    if method in BAYES or len(without_estimate) == len(spec.strata):
        without_estimate = []
    rest = spec.without(without_estimate)
    fit = None
    if method == "mle" and rest.has_many_groups:
        fit = _fit_many_groups_shared(rest)
    if fit is None:
        fit = _fit_jointly(rest, method)
    if not without_estimate:
        return _StratifiedFit(fit, [], fit.loglik)
    cause = "No estimate exists: there are no failures. The other groups do not depend on it."
    estimands = [
        estimand
        for estimand in spec.estimands.all
        if any(s in without_estimate for s in estimand.strata)
    ]
    blank = _without_values(spec, estimands, method, Status.NO_MAXIMUM, cause)
    if method == "mle":
        blank = with_weibayes_bounds(spec, fit, blank)
    message = " ".join(
        [*filter(None, [fit.message]), *merge_messages([(s, cause) for s in without_estimate], 0)]
    )
    whole = replace(_followed_by(fit, blank), status=blank.status, message=message, loglik=None)
    return _StratifiedFit(whole, without_estimate, fit.loglik)


def _stratum_sizes(spec: RegressionSpec) -> list[dict[str, Any]]:
    """Return the numbers of units and failures in each stratum, for the diagnostics."""
    return [
        {"at": as_json(stratum), "units": model_frame.data.n, "failures": model_frame.failures}
        for stratum, model_frame in spec.strata
    ]


def _fit_unstratified(spec: RegressionSpec, method: str) -> Fit:
    """Fit a model without groups or failure modes, and test it for lack of fit."""
    fit = _fit_jointly(spec, method)
    if method != "mle" or fit.loglik is None:
        return fit
    return replace(
        fit, tests=[*fit.tests, *likelihood_ratio_tests.lack_of_fit_tests(spec, fit.loglik)]
    )


def _fit_stratified(spec: RegressionSpec, method: str) -> Fit:
    """Fit a model with groups or failure modes, and test whether they differ."""
    fit, without_estimate, loglik = (_fit_separable if spec.is_separable else _fit_shared)(
        spec, method
    )
    fit = replace(fit, diagnostics=fit.diagnostics | {"parts": _stratum_sizes(spec)})
    if method != "mle" or loglik is None or len(spec.strata) <= max(len(without_estimate), 1):
        return fit
    tests = [*likelihood_ratio_tests.homogeneity_tests(spec, without_estimate, loglik), *fit.tests]
    notes = list(fit.notes)
    if without_estimate and tests:
        counted = spec.strata_without_failures and any(
            test.name == "groups differ" for test in tests
        )
        notes.append(_ZERO_FAILURE_NOTE if counted else _OMITTED_NOTE)
    return likelihood_ratio_tests.with_small_sample_caution(
        spec, replace(fit, tests=tests, notes=notes)
    )


def _fit(spec: RegressionSpec, method: str) -> Fit:
    """Fit by one method, and add the model's description, information criteria and notes."""
    if spec.model_formula.strata_columns:
        fit = _fit_stratified(spec, method)
    else:
        fit = _fit_unstratified(spec, method)
    criteria = fit.criteria if fit.prior else None  # A Bayes fit has its DIC and WAIC.
    if method == "mle" and fit.loglik is not None:
        n = spec.model_frame.data.n
        criteria = goodness_of_fit.information_criteria(fit.loglik, spec.n_free, n)
    notes = [*fit.notes, *spec.notes]
    if fit.tests and fit.status == Status.BOUNDARY.word:
        notes.append(_BOUNDARY_NOTE)
    description = spec.model_formula.description()
    return replace(fit, fixed=spec.fixed, model=description, criteria=criteria, notes=notes)


def fit_regression(spec: RegressionSpec, methods: Sequence[str]) -> list[Fit]:
    """Return one fit of the model for each method."""
    return side_by_side(partial(_fit, spec), methods)
