"""One-sided confidence bounds, including those for data without any failures."""

from dataclasses import replace

import numpy as np

from lifebayes.inference import weibayes
from lifebayes.inference.classical import with_intervals
from lifebayes.inference.results import Estimate, Fit, Interval, finite_or_none
from lifebayes.inference.specification import FitSpec


def without_failures(spec: FitSpec, fit: Fit) -> Fit:
    """Add Weibayes bounds to a fit that has no estimate because no unit failed.

    They need a shape that is known or has a prior. Any other fit is returned as it is.
    """
    model, prior, data = spec.model, spec.prior, spec.data
    if fit.has_estimate or data.units("sf") < data.n:
        return fit
    level = (1 + spec.level) / 2 if spec.bound else spec.level  # the one-sided confidence
    bounds: dict[str, Interval] = {}
    for target in spec.targets:
        if len(model.free) == 1:
            limits = weibayes.weibayes(spec.batch, target, 2 * level - 1)[:, 0]
        elif weibayes.has_shape_prior(model, prior):
            limits = weibayes.averaged_over_prior(model, prior, data.sample, target, level)
        else:
            hint = "For a lower bound on life, hold the shape with --fix, or give it a --prior."
            return replace(fit, notes=[*fit.notes, hint])
        if np.isfinite(limits).any():
            bounds[target.name] = Interval(finite_or_none(limits[0]), finite_or_none(limits[1]))
    if not bounds:
        return fit
    estimates = [
        with_intervals(e, {"weibayes": bounds[e.target]}) if e.target in bounds else e
        for e in fit.estimates
    ]
    note = (
        "The weibayes bounds are one-sided: beyond them, the chance that no unit would have "
        f"failed is below {100 * (1 - level):.3g}%"
    )
    note += ", averaged over the prior." if len(model.free) > 1 else "."
    return replace(fit, estimates=estimates, notes=[*fit.notes, note])


def one_sided(fit: Fit, side: str) -> Fit:
    """Keep only the "lower" or the "upper" limit of every interval.

    The intervals must have been computed at the two-sided level 2c - 1, for the confidence c.
    """

    def one_limit(both: Interval) -> Interval:
        kept = both.lower if side == "lower" else both.upper
        message = both.message if kept is None else None
        return Interval(kept, None, message) if side == "lower" else Interval(None, kept, message)

    def with_one_limit(estimate: Estimate) -> Estimate:
        if estimate.estimate is None and "weibayes" in estimate.intervals:
            return estimate  # A bound without failures is one-sided already.
        return with_intervals(estimate, {k: one_limit(i) for k, i in estimate.intervals.items()})

    return replace(fit, bound=side, estimates=list(map(with_one_limit, fit.estimates)))
