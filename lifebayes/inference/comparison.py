"""Fit one data set by several methods, and rank several models by AICc."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from lifebayes.expr.tape import evaluate
from lifebayes.inference.applicability import check_applicable
from lifebayes.inference.classical import classical_fit
from lifebayes.inference.methods import BAYES
from lifebayes.inference.one_sided import without_failures
from lifebayes.inference.prediction import check_predictable
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec
from lifebayes.samples.data_scale import EARLIEST, LATEST
from lifebayes.status import Status


def why_not_applicable(spec: FitSpec, method: str) -> str | None:
    """Return the reason why a method cannot carry out this fit, or None if it can."""
    predictions = [target.prediction for target in spec.targets if target.prediction]
    return check_predictable(predictions, spec.model.family, spec.data) or check_applicable(
        method,
        spec.model,
        spec.data,
        priors=[spec.prior],
        losses=spec.losses,
        predictions=predictions,
    )


def _check_support_covers_data(spec: FitSpec, bayes: bool) -> str | None:
    """Return a message if an observation is outside the support for every allowed parameter."""
    model, data, support = spec.model, spec.data, spec.model.family.support
    ranges = {p.name: p for p in (spec.prior.parameters if bayes else model.restricted)}
    for endpoint, side, nearest in ((support.low, 1, EARLIEST), (support.high, -1, LATEST)):
        is_fixed = {node.name for node in endpoint.walk()} <= {"", *model.fixed}
        if endpoint.name in ranges:
            furthest = ranges[endpoint.name].low if side > 0 else ranges[endpoint.name].high
        elif endpoint.kind != "constant" and is_fixed:
            furthest = float(evaluate(endpoint, model.fixed))
        else:
            continue
        time = data.sample.data_scale[nearest.name][0]
        # A unit may be right-censored below the lower endpoint.
        if side * (furthest - time) > 0 and (side < 0 or data.units("sf") < data.n):
            return (
                f"The time {time:g} cannot occur: {model.family.name} has the support {support}, "
                f"and that endpoint is held at {furthest:g} or "
                f"{'above' if side > 0 else 'below'}. Allow it a wider range."
            )
    return None


def fit_one(spec: FitSpec, method: str) -> Fit:
    """Fit by one method. If that is impossible, the result carries a status and the reason."""
    bayes = method in BAYES
    if reason := why_not_applicable(spec, method):
        return spec.blank(method, Status.UNDEFINED, reason, bayes=bayes)
    if not spec.data.sample.terms:
        reason = "No estimate exists: no unit was observed for any length of time. Add data."
        return spec.blank(method, Status.NO_MAXIMUM, reason, bayes=bayes)
    if reason := _check_support_covers_data(spec, bayes):
        return spec.blank(method, Status.UNDEFINED, reason, bayes=bayes)
    if not bayes:
        return without_failures(spec, classical_fit(spec, method))
    from lifebayes.inference.bayesian import bayes_fit

    return without_failures(spec, bayes_fit(spec, method))


def _with_errors_vs_exact(fit: Fit, exact: Fit) -> Fit:
    estimates = []
    for own, reference in zip(fit.estimates, exact.estimates, strict=True):
        if own.estimate is None or reference.estimate is None:
            estimates.append(own)
        else:
            estimates.append(replace(own, error_vs_exact=own.estimate - reference.estimate))
    return replace(fit, estimates=estimates)


def side_by_side(fit: Callable[[str], Fit], methods: Sequence[str]) -> list[Fit]:
    """Call `fit` for each method.

    If there are several ways of computing the same posterior, each is compared with `exact`,
    whether or not that was requested.
    """
    fits = {method: fit(method) for method in methods}
    comparable = [method for method in methods if method in BAYES and method != "e_bayes"]
    if len(comparable) > 1:
        exact = fits.get("exact") or fit("exact")
        fits |= {m: _with_errors_vs_exact(fits[m], exact) for m in comparable if m != "exact"}
    return list(fits.values())


def fit_methods(spec: FitSpec, methods: Sequence[str]) -> list[Fit]:
    return side_by_side(partial(fit_one, spec), methods)


def ranked(fits: Sequence[Fit]) -> list[Fit]:
    """Give each maximum likelihood fit its rank by AICc, its AICc difference and Akaike weight.

    A probability mass is not comparable with a density, so a discrete distribution is not ranked
    if continuous ones are present.
    """
    mixed = len({fit.discrete for fit in fits if fit.criteria and not fit.prior}) > 1
    aicc: dict[int, float] = {}
    for index, fit in enumerate(fits):
        value = fit.criteria.get("aicc") if fit.criteria else None
        if value is not None and not (mixed and fit.discrete):
            aicc[index] = value
    deltas = {i: aicc[i] - min(aicc.values()) for i in sorted(aicc, key=aicc.__getitem__)}
    total = sum(math.exp(-delta / 2) for delta in deltas.values())
    result = list(fits)
    for rank, (index, delta) in enumerate(deltas.items(), 1):
        weight = math.exp(-delta / 2) / total
        result[index] = replace(fits[index], rank=rank, delta_aicc=delta, weight=weight)
    return result
