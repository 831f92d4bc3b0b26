"""Messages that explain a missing or irregular classical estimate, and say what to try instead.

Each function describes a single fit, so its batch has one sample.
"""

from dataclasses import replace

import numpy as np

from lifebayes.distributions.endpoints import density_may_be_unbounded, estimated_endpoints
from lifebayes.distributions.model import Model
from lifebayes.errors import pluralize
from lifebayes.estimators.registry import ESTIMATORS
from lifebayes.inference import divergence
from lifebayes.inference.batch import BatchFit
from lifebayes.numerics.arrays import ignore_fp_errors
from lifebayes.optimize.nonsmooth import nonsmooth_parameters
from lifebayes.optimize.starts import has_scale
from lifebayes.optimize.unbounded import (
    MAX_CONCENTRATION,
    density_concentration,
    find_singularity,
    may_be_unbounded,
)
from lifebayes.samples.data_scale import CENTRE
from lifebayes.samples.observations import Observations

BAYES_REMEDY = "a Bayes method with a proper prior (--method exact --prior ...)"
IRREGULAR = (
    "The density rises so steeply from the estimated endpoint of the support that the Fisher "
    "information is infinite (for weibull3, a shape up to 2). So standard errors and Wald "
    "intervals do not hold; try --method mps --interval bootstrap."
)

# If a parameter's logarithm exceeds this, overflow in a power of it may have stopped the search.
_EXTREME_LOG = 100


@ignore_fp_errors
def _singularity(batch: BatchFit, method: str, trend: str) -> str | None:
    """Return a message if the fitted density has concentrated on one observation."""
    model, result = batch.internal_result(method)
    if not may_be_unbounded(model):
        return None
    for found in divergence.threshold_singularities(batch, method):
        if found.reached[0]:
            endpoint = found.endpoint or "the endpoint of the support"
            failure = "first" if found.side > 0 else "last"
            return (
                f"No estimate exists: {trend} as {endpoint} nears the {failure} failure, "
                f"{found.observation[0]:g}, and has no interior maximum. Use --method mps, which "
                "stays bounded there."
            )
    ratio = density_concentration(model, batch.sample, result.point, np.zeros(1, np.intp))[0]
    if ratio.max() <= MAX_CONCENTRATION:
        return None
    time = next(term for term in batch.sample.terms if term.kind == "pdf").time[0, ratio.argmax()]
    return (
        f"No estimate exists: {trend} as the density collapses onto the time {time:g}, and no "
        "regular local maximum was found. Try a simpler family, or hold a parameter with --fix."
    )


def local_maximum(batch: BatchFit) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings that apply if the MLE is only a local maximum.

    With a threshold parameter that is always so and well known, so it is only a note.
    """
    model, result = batch.internal_result("mle")
    if not may_be_unbounded(model):
        return [], []
    if density_may_be_unbounded(model.family, model.fixed):
        if not any(term.kind == "pdf" for term in batch.sample.terms):
            return [], []
        note = (
            "This is the interior, local maximum: the likelihood is unbounded as the endpoint of "
            "the support nears the data. --method mps is the usual check."
        )
        return [note], []
    time = find_singularity(model, batch.sample, result.point)
    if time is not None:
        warning = (
            "This is only a local maximum: the likelihood is unbounded, since the density can "
            f"collapse onto the time {time:g}. It is the highest regular maximum found."
        )
        return [], [warning]
    if model.family.has_components:
        note = (
            "This is the highest local maximum found. With several components the likelihood can "
            "have many, and it is unbounded if a component can narrow onto one failure time."
        )
        return [note], []
    return [], []


def too_few_times(model: Model, method: str, data: Observations) -> str | None:
    """Return a message if a distance has fewer distinct times than there are free parameters.

    A distance depends only on the CDF at the distinct times, so each determines one parameter.
    """
    if ESTIMATORS[method].is_likelihood or data.sample.n_obs >= len(model.free):
        return None
    return (
        f"No single estimate exists: {method} cannot determine {len(model.free)} parameters from "
        f"{pluralize(data.sample.n_obs, 'different time')}. Add data, or hold a parameter with "
        "--fix."
    )


def no_solution(method: str, model: Model) -> str:
    """Return the message for moment equations that have no root."""
    moments = ESTIMATORS[method].matched_moments
    return (
        f"No estimate exists: no {model.family.name} distribution was found whose first "
        f"{len(model.free)} {moments} equal the sample's. The sample lies beyond what the family "
        f"can give, or its {moments} are infinite there. Use mle, or another family."
    )


def no_maximum(batch: BatchFit, method: str, data: Observations) -> str:
    """Return the most specific available reason why the criterion has no unique optimum."""
    trend = f"the {method} criterion keeps improving"
    if method == "mle":
        trend = "the likelihood keeps rising"
    if reason := data.lack_of_information():
        return (
            f"No estimate exists: {reason}. So {trend} without reaching a maximum. Add data, hold "
            f"a parameter with --fix, or use {BAYES_REMEDY}."
        )
    if message := _singularity(batch, method, trend):
        return message
    if names := divergence.confounded_parameters(batch, method):
        return (
            f"No single estimate exists: many values of {' and '.join(names)} fit these data "
            f"equally well. Try a simpler family, hold one with --fix, or use {BAYES_REMEDY}."
        )
    row = np.zeros(1, np.intp)
    directions = divergence.divergence_directions(batch, method, row)
    code = divergence.divergence_codes(batch, method, row, directions)[0]
    found = divergence.BoundaryLimit.of(batch.model, int(code))
    if found.limit:
        parameter, name = found.limit
        return (
            f"No estimate exists: {trend} as {parameter} goes to {found.bounds[parameter]}. The "
            f"limit is the {name.replace('_', ' ').replace('rayleigh', 'Rayleigh')} distribution. "
            f"Try --dist {name}, or {BAYES_REMEDY}."
        )
    paths = " and ".join(f"{name} goes to {bound}" for name, bound in found.bounds.items())
    return (
        f"No estimate exists: {trend} as {paths}. Try a simpler family, hold a parameter with "
        f"--fix, or use {BAYES_REMEDY}."
    )


def _is_scale_family(batch: BatchFit) -> bool:
    # The coordinates of mps keep the endpoints strictly outside the data.
    return has_scale(batch.searches.search("mps").model, batch.sample)


def out_of_range(batch: BatchFit, method: str, data: Observations) -> str | None:
    """Return a message if the search overflowed, and it succeeds on rescaled times."""
    if not np.abs(batch.optimum(method).point).max() > _EXTREME_LOG or not _is_scale_family(batch):
        return None
    unit = float(f"{abs(batch.sample.data_scale[CENTRE.name][0]) or 1:.2g}")
    rescaled = replace(
        data, left=data.left / unit, right=data.right / unit, entry=data.entry / unit
    )
    if not BatchFit.of(batch.model, rescaled.sample).optimum(method).converged[0]:
        return None
    return (
        "In this time unit a parameter's estimate lies beyond the range of a double. "
        f"Divide the times by {unit:g}, and fit again."
    )


def boundary(model: Model, values: dict[str, float]) -> str:
    """Return the message for an estimate with the status BOUNDARY."""
    on_bounds = [
        f"{p.name} = {values[p.name]:g}" for p in model.free if values[p.name] in (p.low, p.high)
    ]
    if on_bounds:
        return (
            f"The optimum is on the edge {' and '.join(on_bounds)}. The estimate stands, but "
            "standard errors and Wald intervals do not; --interval profile or bootstrap gives "
            "bounds."
        )
    if names := nonsmooth_parameters(model):
        return (
            f"The likelihood has its maximum at a non-differentiable point, with {names[0]} on an "
            "observation, and may be constant from there to the next. The estimate stands, but "
            "standard errors, Wald and profile intervals do not; --interval bootstrap gives bounds."
        )
    endpoints = " and ".join(
        endpoint.name or "an endpoint"
        for endpoint, _ in estimated_endpoints(model.family, model.fixed)
    )
    return (
        f"The support ends at an observation, where the likelihood jumps with {endpoints}. The "
        "estimate stands, but standard errors and Wald intervals do not; --interval profile "
        "gives bounds."
    )


def not_converged(batch: BatchFit, method: str) -> str:
    """Return the message for a search with the status FAILED."""
    advice = "Try a simpler family"
    if not np.abs(batch.optimum(method).point).max() < _EXTREME_LOG:
        remedy = "another time unit" if _is_scale_family(batch) else "a simpler family"
        advice = f"The optimum may lie beyond the range of a double: try {remedy}"
    return f"The search did not converge from any start. {advice}, or hold a parameter with --fix."
