"""One fit to several samples. Strata that share nothing are fitted apart, and then joined."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lifebayes.expr.tape import evaluate
from lifebayes.inference import goodness_of_fit
from lifebayes.inference.batch import BatchFit, SearchCache
from lifebayes.inference.classical import interval, with_intervals
from lifebayes.inference.comparison import fit_one, side_by_side, why_not_applicable
from lifebayes.inference.intervals import FROM_LIKELIHOOD, value_and_se
from lifebayes.inference.methods import BAYES
from lifebayes.inference.one_sided import without_failures
from lifebayes.inference.results import Estimate, Fit, number
from lifebayes.inference.specification import FitSpec
from lifebayes.regression import estimability, likelihood_ratio_tests, many_groups
from lifebayes.regression.combine_strata import as_json, joined, located, once_each
from lifebayes.regression.estimands import Estimand, compared
from lifebayes.regression.predictors import Condition
from lifebayes.regression.specification import RegressionSpec
from lifebayes.regression.zero_failure_bounds import with_borrowed_bounds
from lifebayes.status import Status

_IRREGULAR = "On an edge the likelihood ratio need not be chi-square, so the p-values are rough."
_LEFT_OUT = (
    "The tests leave out what has no estimate.",
    "A group without failures counts in 'groups differ', whose p-value is then rough. Otherwise "
    "the tests leave out what has no estimate.",
)


def _blank(
    inquiry: RegressionSpec, aims: Sequence[Estimand], method: str, status: Status, cause: str
) -> Fit:
    request = replace(inquiry.plain, targets=[aim.target for aim in aims])
    return located(request.blank(method, status, cause, bayes=method in BAYES), aims)


def _together(inquiry: RegressionSpec, method: str) -> Fit:
    request, aims = inquiry.request, inquiry.aims.all
    searched = inquiry.plan and method not in BAYES and not why_not_applicable(request, method)
    if searched and (obstacle := estimability.no_estimate(inquiry, method)):
        blank = request.blank(method, *obstacle, bayes=False)
        return located(without_failures(request, blank), aims)
    fit = located(fit_one(request, method), aims)
    if method == "mle" and inquiry.plan and fit.loglik is not None:
        return replace(fit, tests=list(likelihood_ratio_tests.of_terms(inquiry)))
    if inquiry.plan and (cause := estimability.collinear(inquiry)):
        return replace(fit, warnings=[*fit.warnings, f"Only the prior settles the model: {cause}."])
    return fit


def _from_batch(request: FitSpec, batch: BatchFit, keys: Sequence[int]) -> dict[int, Fit]:
    """A fit for each replicate, by its key, but for those that need a closer look."""
    kinds, values = request.interval_methods("mle"), batch.model.values(batch.optimum("mle").point)
    rows: list[list[Estimate]] = [[] for _ in range(batch.sample.n_replicates)]
    sound = batch.regular.copy()
    for target in request.targets:
        found, se = batch.classical("mle", target), value_and_se(batch, target.value)[1]
        ends = {kind: FROM_LIKELIHOOD[kind](batch, target, request.level) for kind in kinds}
        sound &= found.usable
        for k, row in enumerate(rows):
            error = number(se[k]) if target.smooth else None
            one = Estimate(target.name, None, "ok", number(found.value[k]), error)
            spans = {kind: interval(own[:, k], "not regular") for kind, own in ends.items()}
            row.append(with_intervals(one, spans))
    blank, fits = request.blank("mle", Status.OK, None, bayes=False), dict[int, Fit]()
    for k in np.flatnonzero(sound).tolist():
        own, loglik = {n: float(v[k]) for n, v in values.items()}, batch.optimum("mle").value[k]
        fits[keys[k]] = replace(blank, estimates=rows[k], loglik=float(loglik), parameters=own)
    return fits


def _each(inquiry: RegressionSpec, method: str) -> list[Fit]:
    """The fit of each stratum alone."""
    fits: dict[int, Fit] = {}
    request = inquiry.alone[0].request
    if (
        method == "mle"
        and inquiry.is_crowd
        and set(request.interval_methods(method)) <= set(FROM_LIKELIHOOD)
    ):
        samples = dict(inquiry.samples)
        for k, one in enumerate(inquiry.alone):
            if len(request.model.free) > 1 and (lack := one.sheet.data.lack_of_information()):
                cause = f"No estimate exists: {lack}. Add data, or use --share or --fix."
                fits[k] = request.blank(method, Status.NO_MAXIMUM, cause, bayes=False)
                del samples[k]
        for keys, sample in many_groups.stacks(samples):
            batch = BatchFit(SearchCache(request.model, sample), sample)
            fits |= _from_batch(request, batch, keys)
    found = []
    for k, one in enumerate(inquiry.alone):
        request.progress(f"{inquiry.family.name} {method}", k, len(inquiry.alone))
        found.append(fits.get(k) or _together(one, method))
    return found


def _plugged_in(
    inquiry: RegressionSpec, aims: Sequence[Estimand], method: str, values: dict[str, float]
) -> Fit:
    """Targets at the strata's own estimates. They have intervals if those are a joint optimum."""
    request = inquiry.request_for(aims, start=values)
    if not why_not_applicable(request, method) and request.batch.optimum(method).converged[0]:
        return located(fit_one(request, method), aims)
    note = f"With these estimates there is no interval for {aims[0].name}."
    estimates = [
        Estimate(t.name, None, "failed" if value is None else "ok", value)
        for t in request.targets
        for value in [number(evaluate(t.value, values))]
    ]
    blank = request.blank(method, Status.OK, None, bayes=False)
    return located(replace(blank, estimates=estimates, notes=[note]), aims)


def _followed_by(fit: Fit, *extra: Fit) -> Fit:
    return replace(
        fit,
        estimates=[e for one in (fit, *extra) for e in one.estimates],
        notes=list(dict.fromkeys(text for one in (fit, *extra) for text in one.notes)),
        warnings=list(dict.fromkeys(text for one in (fit, *extra) for text in one.warnings)),
    )


def _spanning(inquiry: RegressionSpec, method: str, fit: Fit, lacking: list[Condition]) -> Fit:
    """With the targets that join several strata, from the joint model of just those."""
    aims = inquiry.aims.spanning
    lost = [aim for aim in aims if any(stratum in lacking for stratum in aim.strata)]
    kept, extra = [aim for aim in aims if aim not in lost], list[Fit]()
    if lost:
        cause = "A target that rests on a group or mode without an estimate has none either."
        extra.append(_blank(inquiry, lost, method, Status.NO_MAXIMUM, cause))
    if kept:
        unused = [s for s in inquiry.structure.strata if not any(s in aim.strata for aim in kept)]
        whole = inquiry.without(unused)
        if method in BAYES:
            extra.append(located(fit_one(whole.request_for(kept), method), kept))
        else:
            extra.append(_plugged_in(whole, kept, method, fit.parameters))
    return _followed_by(fit, *extra)


def _apart(inquiry: RegressionSpec, method: str) -> tuple[Fit, list[Condition], float | None]:
    """The fit, the strata that have no estimate, and the log-likelihood of the others."""
    fits, strata = _each(inquiry, method), inquiry.structure.strata
    lacking = [
        s for s, f in zip(strata, fits, strict=True) if not Status[f.status.upper()].has_estimate
    ]
    fit = _spanning(inquiry, method, joined(inquiry, fits), lacking)
    return fit, lacking, sum(one.loglik or 0 for one in fits)


def _crowd_sharing(inquiry: RegressionSpec) -> Fit | None:
    request = inquiry.pooled.request
    keys, samples = zip(*many_groups.stacks(inquiry.samples), strict=True)
    if request.interval_methods("mle") != ["wald"] or any(map(compared, inquiry.texts)):
        return None
    if (found := many_groups.sharing(request.batch, samples, inquiry.plan.share)) is None:
        return None
    fits: dict[int, Fit] = {}
    for own, batch in zip(keys, found[1], strict=True):
        fits |= _from_batch(request, batch, own)
    if len(fits) < len(inquiry.strata):
        return None
    return replace(joined(inquiry, [fits[k] for k in sorted(fits)]), loglik=found[0])


def _sharing(inquiry: RegressionSpec, method: str) -> tuple[Fit, list[Condition], float | None]:
    """A stratum without failures would only draw its own parameters away, so it is left out."""
    lacking = inquiry.outlasting
    if method in BAYES or len(lacking) == len(inquiry.strata):
        lacking = []
    rest = inquiry.without(lacking)
    fit = (method == "mle" and rest.is_crowd and _crowd_sharing(rest)) or _together(rest, method)
    if not lacking:
        return fit, [], fit.loglik
    cause = "No estimate exists: there are no failures. The other groups do not depend on it."
    aims = [aim for aim in inquiry.aims.all if any(s in lacking for s in aim.strata)]
    blank = _blank(inquiry, aims, method, Status.NO_MAXIMUM, cause)
    blank = with_borrowed_bounds(inquiry, fit, blank) if method == "mle" else blank
    message = " ".join([*filter(None, [fit.message]), *once_each([(s, cause) for s in lacking], 0)])
    whole = replace(_followed_by(fit, blank), status=blank.status, message=message, loglik=None)
    return whole, lacking, fit.loglik


def _parts(inquiry: RegressionSpec) -> list[dict[str, Any]]:
    return [
        {"at": as_json(stratum), "units": sheet.data.n, "failures": sheet.failures}
        for stratum, sheet in inquiry.strata
    ]


def _fit(inquiry: RegressionSpec, method: str) -> Fit:
    plan, n = inquiry.plan, inquiry.sheet.data.n
    if not plan.dividers:
        fit = _together(inquiry, method)
        if method == "mle" and fit.loglik is not None:
            fit = replace(
                fit, tests=[*fit.tests, *likelihood_ratio_tests.of_form(inquiry, fit.loglik)]
            )
    else:
        fit, lacking, loglik = (_apart if inquiry.is_apart else _sharing)(inquiry, method)
        if method == "mle" and loglik is not None and len(inquiry.strata) > max(len(lacking), 1):
            tests = [*likelihood_ratio_tests.of_groups(inquiry, lacking, loglik), *fit.tests]
            counted = bool(inquiry.outlasting) and any(t.name == "groups differ" for t in tests)
            left = [_LEFT_OUT[counted]] * bool(lacking and tests)
            fit = likelihood_ratio_tests.with_caution(
                inquiry, replace(fit, tests=tests, notes=[*fit.notes, *left])
            )
    irregular = bool(fit.tests) and fit.status == Status.BOUNDARY.word
    known = method == "mle" and fit.loglik is not None
    return replace(
        fit,
        fixed=inquiry.fixed,
        model=plan.description(),
        criteria=goodness_of_fit.information_criteria(fit.loglik or 0, inquiry.free, n)
        if known
        else None,
        diagnostics=fit.diagnostics | ({"parts": _parts(inquiry)} if plan.dividers else {}),
        notes=[*fit.notes, *inquiry.notes, *[_IRREGULAR] * irregular],
    )


def several_fits(inquiry: RegressionSpec, methods: Sequence[str]) -> list[Fit]:
    return side_by_side(partial(_fit, inquiry), methods)
