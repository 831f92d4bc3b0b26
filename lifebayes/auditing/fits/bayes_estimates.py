"""The correct values of the Bayes estimates in a table of fits, under the user's prior and loss."""

import math

from lifebayes.auditing.cells import Finding
from lifebayes.auditing.fits.rows import FitRow
from lifebayes.auditing.values import Value
from lifebayes.bayes.losses.catalogue import loss
from lifebayes.bayes.sampler_settings import without_settings
from lifebayes.distributions.targets import target
from lifebayes.inference.comparison import fit_one
from lifebayes.inference.specification import FitSpec

# These methods estimate the exact posterior from random draws, so `exact` gives their limit.
_SAMPLERS = ("mcmc", "importance")
# Papers seldom state the effective size of their posterior sample. We assume this one, which a
# random-walk Metropolis chain of 10,000 steps reaches for two or three parameters.
_EFFECTIVE_DRAWS = 500

POSTERIOR_SAMPLE = Finding(
    "from_posterior_sample",
    "The number is not exact, but lies within the Monte Carlo error of a posterior sample with an "
    f"effective size of {_EFFECTIVE_DRAWS}.",
    cause="convention",
)
NOT_THE_BAYES_ESTIMATE = Finding(
    "not_the_bayes_estimate", "The number is not the Bayes estimate under this prior and loss."
)
OTHER_STATISTIC = Finding(
    "bayes_statistic_unchecked",
    "For a Bayes fit we check the estimates and their posterior standard deviations. Papers "
    "compute its other statistics in several ways.",
)


def attach_bayes_values(row: FitRow) -> None:
    """Give each Bayes estimate of a row, and each posterior standard deviation, its value."""
    fitted, squared_error = row.fitted, loss("self")
    assert fitted.prior is not None and fitted.loss is not None
    parameters = [name for name in fitted.model.names if {name, f"se({name})"} & set(row.cells)]
    targets = [*(target(fitted.model.family, name) for name in parameters), *row.targets]
    for cell in row.cells.values():
        cell.unpublished = OTHER_STATISTIC
    if not targets:
        return
    losses = list({one.name: one for one in (fitted.loss, squared_error)}.values())
    spec = FitSpec(
        fitted.data, fitted.model, fitted.prior, targets, losses, progress=fitted.progress
    )
    is_sampled = without_settings(fitted.method) in _SAMPLERS
    fit = fit_one(spec, "exact" if is_sampled else fitted.method)

    def attach(name: str, value: float | None, sampling_error: float, why: str | None) -> None:
        cell = row.cells.get(name)
        if cell is None:
            return
        if value is None:
            cell.unpublished = Finding("no_bayes_estimate", why or "The posterior gives no value.")
            return
        cell.computed, cell.unpublished, cell.remark = Value(value), None, NOT_THE_BAYES_ESTIMATE
        sampled = Value(value, 0.0, sampling_error)
        sd_is_finite = math.isfinite(sampling_error)
        if is_sampled:
            cell.computed = sampled
        elif (
            fitted.method == "exact"
            and sd_is_finite
            and cell.missed
            and sampled.admits(cell.printed)
        ):
            cell.add_explanation(POSTERIOR_SAMPLE, sampled)

    for estimand in targets:
        estimate = fit[estimand.name, fitted.loss.name]
        mean = fit[estimand.name, squared_error.name]
        # The posterior risk under squared error is the posterior variance.
        sd = None if mean.risk is None else math.sqrt(mean.risk)
        error_of_mean = math.inf if sd is None else sd / math.sqrt(_EFFECTIVE_DRAWS)
        attach(estimand.name, estimate.estimate, error_of_mean, estimate.message)
        # For normal draws the error of the standard deviation is smaller by a factor of sqrt(2),
        # but a posterior with a kurtosis of 5 brings it to the same size.
        attach(f"se({estimand.name})", sd, error_of_mean, mean.message)
