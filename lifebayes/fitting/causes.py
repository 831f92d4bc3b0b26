"""Why a search ended without an estimate, or on an edge, and what to try instead."""

from dataclasses import replace

import numpy as np

from lifebayes.distributions.catalogue import builtin
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter
from lifebayes.estimators.starts import landmarks, starts
from lifebayes.fitting.batch import Batch, Estimator
from lifebayes.notation import number_text
from lifebayes.numerics.arrays import quiet
from lifebayes.samples.observations import Observations

BAYES_REMEDY = "a Bayes method with a proper prior (--method exact --prior ...)"


def _end(parameter: Parameter, rising: bool) -> str:
    return number_text(parameter.high if rising else parameter.low).replace("inf", "infinity")


@quiet
def _runaways(batch: Batch, method: str) -> dict[str, str]:
    """The parameters that the search carried far from where it began, and where they are headed."""
    model = batch.model
    origin = starts(model, landmarks(batch.sample.thinned(1000), 0)[None], 1)[:, 0, 0]
    drift = batch.optimum(method).point[:, 0] - origin
    far = np.abs(drift) >= min(3, 0.99 * np.abs(drift).max())
    return {
        p.name: _end(p, d > 0) for p, d, gone in zip(model.free, drift, far, strict=True) if gone
    }


def _limit(batch: Batch, method: str, runaways: dict[str, str]) -> tuple[str, str] | None:
    """The parameter and the limiting family, if that family's own optimum is where we ended."""
    for path, name in batch.model.family.limits.items():
        parameter, end = path.split(" to ")
        if runaways.get(parameter) == end:
            limit = Batch(Estimator(Model.of(builtin(name)), batch.sample), batch.sample)
            if abs(limit.optimum(method).value[0] - batch.optimum(method).value[0]) < 0.05:
                return parameter, name
    return None


def no_maximum(batch: Batch, method: str, data: Observations) -> str:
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
    runaways = _runaways(batch, method)
    paths = " and ".join(f"{name} goes to {end}" for name, end in runaways.items())
    if limit := _limit(batch, method, runaways):
        parameter, name = limit
        return (
            f"No estimate exists: {trend} as {parameter} goes to {runaways[parameter]}. The limit "
            f"is the {name.replace('_', ' ').replace('rayleigh', 'Rayleigh')} distribution. "
            f"Try --dist {name}, or {BAYES_REMEDY}."
        )
    return (
        f"No estimate exists: {trend} as {paths}. Try a simpler family, hold a parameter with "
        f"--fix, or use {BAYES_REMEDY}."
    )


def out_of_range(batch: Batch, method: str, data: Observations) -> str | None:
    """Whether the search ran out of the range of a double, where a milder unit has an optimum."""
    if not np.abs(batch.optimum(method).point).max() > 100:
        return None
    unit = float(f"{np.median(data.left[data.left > 0]):.2g}")
    sample = replace(
        data, left=data.left / unit, right=data.right / unit, entry=data.entry / unit
    ).sample
    if not Batch(Estimator(batch.model, sample), sample).optimum(method).found[0]:
        return None
    return (
        "In this time unit a parameter's estimate lies beyond the range of a double. "
        f"Divide the times by {unit:g}, and fit again."
    )


def boundary(model: Model, values: dict[str, float]) -> str:
    edges = [
        f"{p.name} = {values[p.name]:g}" for p in model.free if values[p.name] in (p.low, p.high)
    ]
    return (
        f"The optimum is on the edge {' and '.join(edges)}. The estimate stands, but standard "
        "errors and Wald intervals do not; --interval profile or bootstrap gives bounds."
    )


NOT_CONVERGED = (
    "The search did not converge from any start. The optimum may lie beyond the range of a "
    "double: try another time unit, or hold a parameter with --fix."
)
