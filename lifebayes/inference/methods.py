"""The names of the estimation methods and interval methods, and which of them go together.

The command-line help reads these names, so this module does not import NumPy.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from lifebayes.bayes.sampler_settings import SamplerSettings, without_settings
from lifebayes.errors import unknown_name_error
from lifebayes.estimators.registry import ESTIMATORS
from lifebayes.names import NameKind, standard_name

if TYPE_CHECKING:
    from lifebayes.bayes.losses.catalogue import Loss
    from lifebayes.bayes.priors.prior import Prior
    from lifebayes.distributions.targets import Target


class MethodNames(tuple[str, ...]):
    """Names of methods. `in` ignores settings, so `mcmc(draws=500)` is in a group with `mcmc`."""

    def __contains__(self, method: object) -> bool:
        return super().__contains__(without_settings(str(method)))


CLASSICAL = tuple(ESTIMATORS)
BAYES = MethodNames(("exact", "lindley", "lindley_diagonal", "tk", "mcmc", "importance", "e_bayes"))
# The Bayes methods that give the whole posterior, and so also intervals and predictions.
WHOLE_POSTERIOR = MethodNames(("exact", "mcmc", "importance"))

# For each interval method, the estimation methods that can give it.
INTERVALS = {
    "wald": ("mle", "mps"),
    "wald_plain": ("mle", "mps"),
    "profile": ("mle",),
    "weibayes": ("mle",),
    "bootstrap": CLASSICAL,
    "bootstrap_t": ("mle",),
    "bca": CLASSICAL,
    "resampling": CLASSICAL,
    "credible": WHOLE_POSTERIOR,
    "hpd": WHOLE_POSTERIOR,
}


def _standard_name(kind: NameKind, text: str, names: Sequence[str]) -> str:
    name = standard_name(kind, str(text), names)
    if name is None:
        raise unknown_name_error(kind, text, names)
    return name


def method_name(text: str) -> str:
    """Return the standard name of an estimation method, or raise an error if it is unknown."""
    name = _standard_name("method", without_settings(str(text)), (*CLASSICAL, *BAYES))
    _, bracket, settings = str(text).partition("(")
    return SamplerSettings.of(name + bracket + settings).label(name)


def interval_name(text: str) -> str:
    """Return the standard name of an interval method, or raise an error if it is unknown."""
    return _standard_name("interval", text, tuple(INTERVALS))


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
