"""Several methods and models on one data set, set against each other."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from lifebayes.estimators.criteria import has_spacings
from lifebayes.expr.tape import evaluate
from lifebayes.inference import prediction
from lifebayes.inference.bayesian import bayes_fit
from lifebayes.inference.bootstrap import MAX_UNITS
from lifebayes.inference.classical import classical_fit
from lifebayes.inference.methods import (
    BAYES,
    ONE_BY_ONE,
    data_objection,
    family_objection,
    model_objection,
)
from lifebayes.inference.one_sided import without_failures
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec
from lifebayes.samples.data_scale import EARLIEST, LATEST
from lifebayes.status import Status


def why_not_applicable(request: FitSpec, method: str) -> str | None:
    """Why a method does not apply to this model and these data, if it does not."""
    if reason := prediction.objection(request, method):
        return reason
    if method in BAYES:
        return model_objection(method, request.model, request.prior, request.losses)
    if method != "mle" and any(part.columns is not None for part in request.data.parts):
        return f"{method} needs several units at each of a few conditions. Use mle."
    events = [part.events for part in request.data.sample.strata or [request.data.sample]]
    if method in ONE_BY_ONE and request.data.units("pdf") > MAX_UNITS:
        return f"{method} takes the failures one by one, up to {MAX_UNITS:,}. Use mle."
    return family_objection(method, request.model.family) or data_objection(
        method,
        complete=all(one is not None and one.survived is None for one in events),
        has_spacings=method == "mps" and all(map(has_spacings, events)),
        has_ranks=None not in events,
    )


def _beyond_the_support(request: FitSpec, bayes: bool) -> str | None:
    """Why no allowed value of an end of the support leaves room for the data, if none does."""
    model, support = request.model, request.model.family.support
    ranges = {p.name: p for p in (request.prior.parameters if bayes else model.free)}
    for end, side, nearest in ((support.low, 1, EARLIEST), (support.high, -1, LATEST)):
        if end.name in ranges:
            furthest = ranges[end.name].low if side > 0 else ranges[end.name].high
        elif end.kind != "constant" and {s.name for s in end.walk()} <= {"", *model.fixed}:
            furthest = float(evaluate(end, model.fixed))
        else:
            continue
        time = request.data.sample.data_scale[nearest.name][0]
        if side * (furthest - time) > 0 and (side < 0 or request.data.units("sf") < request.data.n):
            return (
                f"The time {time:g} cannot occur: {model.family.name} lives on {support}, and that "
                f"end is held at {furthest:g} or {'above' if side > 0 else 'below'}. "
                "Allow it more room."
            )
    return None


def fit_one(request: FitSpec, method: str) -> Fit:
    bayes = method in BAYES
    if reason := why_not_applicable(request, method):
        return request.blank(method, Status.UNDEFINED, reason, bayes=bayes)
    if not request.data.sample.terms:
        reason = "No estimate exists: no unit was watched for any length of time. Add data."
        return request.blank(method, Status.NO_MAXIMUM, reason, bayes=bayes)
    if reason := _beyond_the_support(request, bayes):
        return request.blank(method, Status.UNDEFINED, reason, bayes=bayes)
    return without_failures(request, (bayes_fit if bayes else classical_fit)(request, method))


def _against(fit: Fit, exact: Fit) -> Fit:
    estimates = [
        own
        if own.estimate is None or true.estimate is None
        else replace(own, error_vs_exact=own.estimate - true.estimate)
        for own, true in zip(fit.estimates, exact.estimates, strict=True)
    ]
    return replace(fit, estimates=estimates)


def side_by_side(fit: Callable[[str], Fit], methods: Sequence[str]) -> list[Fit]:
    """With several Bayes methods, each is compared with `exact`, whether or not that is shown."""
    fits = {method: fit(method) for method in methods}
    if len(bayes := [method for method in methods if method in BAYES and method != "e_bayes"]) > 1:
        exact = fits.get("exact") or fit("exact")
        fits |= {method: _against(fits[method], exact) for method in bayes if method != "exact"}
    return list(fits.values())


def fit_methods(request: FitSpec, methods: Sequence[str]) -> list[Fit]:
    return side_by_side(partial(fit_one, request), methods)


def ranked(fits: Sequence[Fit]) -> list[Fit]:
    """The MLEs with their rank by AICc, its distance from the best, and Akaike's weight.

    A mass cannot be set against a density, so beside continuous laws a discrete one is not ranked.
    """
    mixed = len({fit.discrete for fit in fits if fit.criteria}) > 1
    scores = {
        i: s
        for i, fit in enumerate(fits)
        if fit.criteria and (s := fit.criteria["aicc"]) is not None and not (mixed and fit.discrete)
    }
    gaps = {
        i: score - min(scores.values())
        for i, score in sorted(scores.items(), key=lambda item: item[1])
    }
    total = sum(math.exp(-gap / 2) for gap in gaps.values())
    result = list(fits)
    for rank, (i, gap) in enumerate(gaps.items(), 1):
        result[i] = replace(fits[i], rank=rank, delta_aicc=gap, weight=math.exp(-gap / 2) / total)
    return result
