"""One-sided bounds, and the bound that is left where no unit has failed."""

from dataclasses import replace

import numpy as np

from lifebayes.inference import weibayes
from lifebayes.inference.classical import with_intervals
from lifebayes.inference.results import Estimate, Fit, Interval, number
from lifebayes.inference.specification import FitSpec

SIDES = ("lower", "upper")


def without_failures(request: FitSpec, fit: Fit) -> Fit:
    """No estimate exists, but with the shape known, or given a prior, life is bounded below."""
    model, prior, data = request.model, request.prior, request.data
    if fit.has_estimate or data.units("sf") < data.n:
        return fit
    level = (1 + request.level) / 2 if request.bound else request.level
    found: dict[str, Interval] = {}
    for target in request.targets:
        if len(model.free) == 1:
            ends = weibayes.weibayes(request.batch, target, 2 * level - 1)[:, 0]
        elif weibayes.uncertain_shape(model, prior):
            ends = weibayes.averaged(model, prior, data.sample, target, level)
        else:
            hint = "For a lower bound on life, hold the shape with --fix, or give it a --prior."
            return replace(fit, notes=[*fit.notes, hint])
        if np.isfinite(ends).any():
            found[target.name] = Interval(number(ends[0]), number(ends[1]))
    estimates = [
        with_intervals(e, {"weibayes": found[e.target]}) if e.target in found else e
        for e in fit.estimates
    ]
    note = (
        f"The weibayes bounds are one-sided: beyond them, the chance that no unit would have "
        f"failed is below {100 * (1 - level):.3g}%"
    ) + (", averaged over the prior." if len(model.free) > 1 else ".")
    return replace(fit, estimates=estimates, notes=[*fit.notes, *[note] * bool(found)])


def one_sided(fit: Fit, side: str) -> Fit:
    """Each interval was found at the level that gives one of its ends the confidence asked for."""

    def cut(span: Interval) -> Interval:
        kept = span.lower if side == "lower" else span.upper
        message = span.message if kept is None else None
        return Interval(kept, None, message) if side == "lower" else Interval(None, kept, message)

    def bounded(estimate: Estimate) -> Estimate:
        if estimate.estimate is None and "weibayes" in estimate.intervals:
            return estimate
        return with_intervals(estimate, {kind: cut(i) for kind, i in estimate.intervals.items()})

    return replace(fit, bound=side, estimates=list(map(bounded, fit.estimates)))
