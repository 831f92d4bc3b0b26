"""Why a search ended without an estimate, or on an edge, and what to try instead."""

from dataclasses import replace

import numpy as np

from lifebayes.distributions.endpoints import estimated_endpoints, has_pole
from lifebayes.distributions.model import Model
from lifebayes.errors import pluralize
from lifebayes.inference.batch import BatchFit, SearchCache
from lifebayes.numerics.arrays import ignore_fp_errors
from lifebayes.optimize import divergence
from lifebayes.optimize.nonsmooth import free_corners
from lifebayes.optimize.starts import has_scale
from lifebayes.optimize.threshold_singularity import poles
from lifebayes.optimize.unbounded import (
    SPIKE,
    density_concentration,
    find_singularity,
    may_be_unbounded,
)
from lifebayes.samples.data_scale import CENTRE
from lifebayes.samples.observations import Observations

BAYES_REMEDY = "a Bayes method with a proper prior (--method exact --prior ...)"

_FAR_OUT = 100  # of a log, beyond which the range of a double may have stopped a search


@ignore_fp_errors
def _collapse(batch: BatchFit, method: str, trend: str) -> str | None:
    """How the search ended on one observation, if it did."""
    model, summit = batch.internal_result(method)
    if not may_be_unbounded(model):
        return None
    for pole in poles(batch, method):
        if pole.reached[0]:
            return (
                f"No estimate exists: {trend} as {pole.end or 'the end of the support'} nears the "
                f"{'first' if pole.side > 0 else 'last'} failure, {pole.nearest[0]:g}, and has no "
                "interior maximum. Use --method mps, which stays bounded there."
            )
    sharp = density_concentration(model, batch.sample, summit.point, np.zeros(1, np.intp))[0]
    if sharp.max() <= SPIKE:
        return None
    time = next(term for term in batch.sample.terms if term.kind == "pdf").time[0, sharp.argmax()]
    return (
        f"No estimate exists: {trend} as the density collapses onto the time {time:g}, and no "
        "other peak was found. Try a simpler family, or hold a parameter with --fix."
    )


def local_peak(batch: BatchFit) -> tuple[list[str], list[str]]:
    """Notes and warnings that the MLE is only the highest local maximum, if that is so.

    With a threshold that is always so and well known, which makes it a note.
    """
    model, summit = batch.internal_result("mle")
    if not may_be_unbounded(model):
        return [], []
    if has_pole(model.family, model.fixed):
        note = (
            "This is the interior, local maximum: the likelihood is unbounded as the end of the "
            "support nears the data. --method mps is the usual check."
        )
        return [note] * any(term.kind == "pdf" for term in batch.sample.terms), []
    if (time := find_singularity(model, batch.sample, summit.point)) is None:
        note = (
            "This is the highest peak found. With several components the likelihood can have "
            "many, and it is unbounded if a component can narrow onto one failure time."
        )
        return [note] * model.family.has_components, []
    warning = (
        "This is only a local maximum: the likelihood is unbounded, since the density can "
        f"collapse onto the time {time:g}. It is the highest peak found without such a spike."
    )
    return [], [warning]


def too_few_times(model: Model, method: str, data: Observations) -> str | None:
    """A distance sees only the CDF at each different time, so it needs one for each parameter."""
    if method in ("mle", "mps") or (count := data.sample.n_obs) >= len(model.free):
        return None
    return (
        f"No single estimate exists: {method} cannot fix {len(model.free)} parameters from "
        f"{pluralize(count, 'different time')}. Add data, or hold a parameter with --fix."
    )


def no_solution(method: str, model: Model) -> str:
    kind = "L-moments" if method == "lmom" else "moments"
    return (
        f"No estimate exists: no {model.family.name} law was found whose first "
        f"{len(model.free)} {kind} equal the sample's. The sample lies beyond what the family "
        f"can give, or its {kind} are infinite there. Use mle, or another family."
    )


def no_maximum(batch: BatchFit, method: str, data: Observations) -> str:
    trend = (
        "the likelihood keeps rising"
        if method == "mle"
        else f"the {method} criterion keeps improving"
    )
    if lack := data.lack_of_information():
        return (
            f"No estimate exists: {lack}. So {trend} without reaching a maximum. Add data, hold a "
            f"parameter with --fix, or use {BAYES_REMEDY}."
        )
    if collapse := _collapse(batch, method, trend):
        return collapse
    if names := divergence.trading(batch, method):
        return (
            f"No single estimate exists: many values of {' and '.join(names)} fit these data "
            f"equally well. Try a simpler family, hold one with --fix, or use {BAYES_REMEDY}."
        )
    row = np.zeros(1, np.intp)
    headed = divergence.directions(batch, method, row)
    code = divergence.codes(headed, divergence.limits(batch, method, row, headed))[0]
    slide = divergence.BoundaryLimit.of(batch.model, int(code))
    paths = " and ".join(f"{name} goes to {end}" for name, end in slide.ends.items())
    if slide.limit:
        parameter, name = slide.limit
        return (
            f"No estimate exists: {trend} as {parameter} goes to {slide.ends[parameter]}. The "
            f"limit is the {name.replace('_', ' ').replace('rayleigh', 'Rayleigh')} distribution. "
            f"Try --dist {name}, or {BAYES_REMEDY}."
        )
    return (
        f"No estimate exists: {trend} as {paths}. Try a simpler family, hold a parameter with "
        f"--fix, or use {BAYES_REMEDY}."
    )


def _has_scale(batch: BatchFit) -> bool:
    return has_scale(batch.estimator.search("mps").model, batch.sample)


def out_of_range(batch: BatchFit, method: str, data: Observations) -> str | None:
    """Whether the search ran out of the range of a double, where a milder unit has an optimum."""
    if not np.abs(batch.optimum(method).point).max() > _FAR_OUT or not _has_scale(batch):
        return None
    unit = float(f"{abs(batch.sample.data_scale[CENTRE.name][0]) or 1:.2g}")
    sample = replace(
        data, left=data.left / unit, right=data.right / unit, entry=data.entry / unit
    ).sample
    if not BatchFit(SearchCache(batch.model, sample), sample).optimum(method).converged[0]:
        return None
    return (
        "In this time unit a parameter's estimate lies beyond the range of a double. "
        f"Divide the times by {unit:g}, and fit again."
    )


def boundary(model: Model, values: dict[str, float]) -> str:
    edges = [
        f"{p.name} = {values[p.name]:g}" for p in model.free if values[p.name] in (p.low, p.high)
    ]
    if not edges and (names := free_corners(model)):
        return (
            f"The likelihood peaks at a corner, with {names[0]} on an observation, and may be "
            "level from there to the next. The estimate stands, but standard errors, Wald and "
            "profile intervals do not; --interval bootstrap gives bounds."
        )
    if not edges:
        ends = " and ".join(
            e.name or "an end" for e, _ in estimated_endpoints(model.family, model.fixed)
        )
        return (
            f"The support ends at an observation, where the likelihood jumps with {ends}. The "
            "estimate stands, but standard errors and Wald intervals do not; --interval profile "
            "gives bounds."
        )
    return (
        f"The optimum is on the edge {' and '.join(edges)}. The estimate stands, but standard "
        "errors and Wald intervals do not; --interval profile or bootstrap gives bounds."
    )


IRREGULAR = (
    "The density rises so steeply from the estimated end of the support that the information is "
    "infinite (for weibull3, a shape up to 2). So standard errors and Wald intervals do not hold; "
    "try --method mps --interval bootstrap."
)


def not_converged(batch: BatchFit, method: str) -> str:
    advice = "Try a simpler family"
    if not np.abs(batch.optimum(method).point).max() < _FAR_OUT:
        remedy = "another time unit" if _has_scale(batch) else "a simpler family"
        advice = f"The optimum may lie beyond the range of a double: try {remedy}"
    return f"The search did not converge from any start. {advice}, or hold a parameter with --fix."
