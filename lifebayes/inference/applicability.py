"""The check that a method applies to a model and its data, for both fits and studies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import JointFamily
from lifebayes.distributions.model import Model
from lifebayes.distributions.prediction import PredictionTarget
from lifebayes.estimators.criteria import has_spacings
from lifebayes.estimators.registry import ESTIMATORS, DataRequirement, Estimator
from lifebayes.inference.methods import BAYES, WHOLE_POSTERIOR
from lifebayes.samples.observations import Observations
from lifebayes.samples.schemes import Scheme

if TYPE_CHECKING:
    from lifebayes.bayes.losses.catalogue import Loss
    from lifebayes.bayes.priors.prior import Prior

# The largest sample whose units are expanded or drawn individually, which bounds the memory used.
MAX_UNITS = 2_000_000

# What an estimator says of data that do not meet its requirement.
_UNSUITABLE_DATA: dict[DataRequirement, str] = {
    "right_censored": (
        "needs exact failure times, with at most some right-censored units: other censoring, "
        "truncation and records give no ranks."
    ),
    "spacings": (
        "does not apply to these data: spacings need a complete sample, or units censored only at "
        "failure times or at the end of the test."
    ),
    "complete": "does not apply to censored, truncated or record data: it needs a complete sample.",
}


def check_applicable(
    method: str,
    model: Model,
    data: Observations | Scheme,
    *,
    priors: Sequence[Prior] = (),
    losses: Sequence[Loss] = (),
    predictions: Sequence[PredictionTarget] = (),
) -> str | None:
    """Return the reason why a method cannot be used, or None if it can.

    `data` is the data set of a fit, or the sampling scheme of a simulation study. The priors,
    losses and prediction targets matter only to a Bayes method.
    """
    if method not in BAYES:
        estimator = ESTIMATORS[method]
        return (
            _check_data_layout(estimator, data)
            or _check_family(estimator, model.family)
            or _check_censoring(estimator, data)
        )
    from lifebayes.bayes import methods as bayes_methods

    for prediction in predictions:
        if reason := _check_bayes_prediction(method, prediction, losses):
            return reason
    if not model.free:
        return f"every parameter is held fixed, so {method} has nothing to estimate. Free one."
    for prior in priors:
        if reason := bayes_methods.why_not_applicable(method, model, prior, losses):
            return reason
    return None


def _check_data_layout(estimator: Estimator, data: Observations | Scheme) -> str | None:
    if not isinstance(data, Observations):
        return None
    name = estimator.name
    if estimator.data != "any" and any(part.covariates is not None for part in data.strata):
        return f"{name} needs several units at each of a few conditions. Use mle."
    if estimator.needs_quantiles and data.units("pdf") > MAX_UNITS:
        return f"{name} takes the failures one by one, up to {MAX_UNITS:,}. Use mle."
    return None


def _check_family(estimator: Estimator, family: Family) -> str | None:
    name = estimator.name
    if isinstance(family, JointFamily) and estimator.criterion is None:
        return (
            f"{name} fits one distribution at a time. Use mle, mps, ade, cvm, lse or a Bayes "
            "method."
        )
    if estimator.needs_continuous and family.support.discrete:
        return (
            f"{name} needs a continuous distribution, and {family.name} is discrete. "
            "Use mle or mom."
        )
    if estimator.needs_quantiles and family.defective:
        return (
            f"{name} needs finite quantiles and moments, and under {family.name} some units "
            "never fail. Use mle."
        )
    return None


def _meets(data: Observations | Scheme, requirement: DataRequirement) -> bool:
    """Whether a data set, or every sample from a scheme, meets an estimator's requirement."""
    if requirement == "any":
        return True
    if not isinstance(data, Observations):
        return {
            "right_censored": data.right_censored,
            "spacings": data.has_spacings,
            "complete": data.complete,
        }[requirement]
    strata = [stratum.events for stratum in data.sample.strata or [data.sample]]
    if requirement == "spacings":
        return all(map(has_spacings, strata))
    if requirement == "complete":
        return all(events is not None and events.censored is None for events in strata)
    return all(events is not None for events in strata)


def _check_censoring(estimator: Estimator, data: Observations | Scheme) -> str | None:
    if _meets(data, estimator.data):
        return None
    classical = "mle, mps" if _meets(data, "spacings") else "mle"
    return f"{estimator.name} {_UNSUITABLE_DATA[estimator.data]} Use {classical} or a Bayes method."


def _check_bayes_prediction(
    method: str, prediction: PredictionTarget, losses: Sequence[Loss]
) -> str | None:
    if method not in WHOLE_POSTERIOR:
        return (
            f"{method} gives no predictive distribution, which {prediction.name} needs. "
            "Use exact or mcmc."
        )
    for loss in losses:
        if loss.balance_weight:
            return (
                f"{loss.name} is measured in part from an MLE, and {prediction.name} has none. "
                "Drop it."
            )
    return None
