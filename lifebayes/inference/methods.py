"""The names of estimation methods and interval methods, and the check that a method applies."""

from collections.abc import Sequence

from lifebayes.bayes import methods as bayes_methods
from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.bayes.priors.prior import Prior
from lifebayes.call_syntax import canonical
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import Joint
from lifebayes.distributions.model import Model
from lifebayes.distributions.prediction import PredictionTarget
from lifebayes.distributions.targets import Target
from lifebayes.errors import unknown_name_error
from lifebayes.estimators.criteria import has_spacings
from lifebayes.estimators.registry import ESTIMATORS, DataRequirement, Estimator
from lifebayes.samples.observations import Observations
from lifebayes.samples.schemes import Scheme

# The largest sample whose units are expanded or drawn individually, which bounds the memory used.
MAX_UNITS = 2_000_000

CLASSICAL = tuple(ESTIMATORS)
BAYES = bayes_methods.NAMES
METHOD_ALIASES = {
    **{alias: estimator.name for estimator in ESTIMATORS.values() for alias in estimator.aliases},
    "quadrature": "exact",
    "tierney_kadane": "tk",
    "ebayes": "e_bayes",
}

# For each interval method, the estimation methods that can give it.
INTERVALS = {
    "wald": ("mle",),
    "wald_plain": ("mle",),
    "profile": ("mle",),
    "weibayes": ("mle",),
    "bootstrap": CLASSICAL,
    "bootstrap_t": ("mle",),
    "bca": CLASSICAL,
    "resampling": CLASSICAL,
    "credible": ("exact", "mcmc"),
    "hpd": ("exact", "mcmc"),
}
INTERVAL_ALIASES = {
    "equal_tailed": "credible",
    "parametric": "bootstrap",
    "boot_p": "bootstrap",
    "bootstrap_p": "bootstrap",
    "percentile": "bootstrap",
    "boot_t": "bootstrap_t",
    "studentized": "bootstrap_t",
    "bootstrap_bca": "bca",
    "bootstrap_nonparametric": "resampling",
}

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


def _standard_name(kind: str, text: str, names: Sequence[str], aliases: dict[str, str]) -> str:
    name = canonical(str(text))
    if name not in (*names, *aliases):
        raise unknown_name_error(kind, text, names)
    return aliases.get(name, name)


def method_name(text: str) -> str:
    """Return the standard name of an estimation method, or raise an error if it is unknown."""
    return _standard_name("method", text, (*CLASSICAL, *BAYES), METHOD_ALIASES)


def interval_name(text: str) -> str:
    """Return the standard name of an interval method, or raise an error if it is unknown."""
    return _standard_name("interval", text, tuple(INTERVALS), INTERVAL_ALIASES)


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
    if predictions and (reason := _check_bayes_prediction(method, predictions[0], losses)):
        return reason
    if not model.free:
        return f"every parameter is held fixed, so {method} has nothing to estimate. Free one."
    for prior in priors:
        if reason := bayes_methods.objection(method, model, prior, losses):
            return reason
    return None


def _check_data_layout(estimator: Estimator, data: Observations | Scheme) -> str | None:
    if not isinstance(data, Observations):
        return None
    name = estimator.name
    if estimator.data != "any" and any(part.columns is not None for part in data.parts):
        return f"{name} needs several units at each of a few conditions. Use mle."
    if estimator.needs_quantiles and data.units("pdf") > MAX_UNITS:
        return f"{name} takes the failures one by one, up to {MAX_UNITS:,}. Use mle."
    return None


def _check_family(estimator: Estimator, family: Family) -> str | None:
    name = estimator.name
    if isinstance(family, Joint) and estimator.criterion is None:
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
        return all(events is not None and events.survived is None for events in strata)
    return all(events is not None for events in strata)


def _check_censoring(estimator: Estimator, data: Observations | Scheme) -> str | None:
    if _meets(data, estimator.data):
        return None
    return f"{estimator.name} {_UNSUITABLE_DATA[estimator.data]} Use mle or a Bayes method."


def _check_bayes_prediction(
    method: str, prediction: PredictionTarget, losses: Sequence[Loss]
) -> str | None:
    if method not in ("exact", "mcmc"):
        return (
            f"{method} gives no predictive distribution, which {prediction.name} needs. "
            "Use exact or mcmc."
        )
    for loss in losses:
        if loss.share:
            return (
                f"{loss.name} is measured in part from an MLE, and {prediction.name} has none. "
                "Drop it."
            )
    return None


def sign_warnings(prior: Prior, targets: Sequence[Target], losses: Sequence[Loss]) -> list[str]:
    """Return a warning for each loss that assumes a positive value of a target that may not be."""
    lowest = {target.name: target.range.low for target in targets}
    lowest |= {p.name: p.low for p in prior.parameters if p.name in lowest}
    return [
        f"the loss {loss.name} assumes a positive quantity, but {name} can be negative. "
        "Use self or linex for it."
        for name, low in lowest.items()
        for loss in losses
        if low < 0 and loss.assumes_positive
    ]


# TRANSITIONAL
def model_objection(method: str, model: Model, prior: Prior, losses: Sequence[Loss]) -> str | None:
    return check_applicable(method, model, None, priors=[prior], losses=losses)  # type: ignore


def family_objection(method: str, family: Family) -> str | None:
    return _check_family(ESTIMATORS[method], family)


def data_objection(method: str, *, complete: bool, has_spacings: bool, has_ranks: bool) -> str | None:
    return _check_censoring(ESTIMATORS[method], Scheme(0, None, complete, has_spacings, has_ranks))  # type: ignore
