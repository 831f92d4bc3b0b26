"""The names of the estimation methods and interval methods, and which of them go together.

The command-line help reads these names, so this module does not import NumPy.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from lifebayes.call_syntax import canonical
from lifebayes.errors import unknown_name_error
from lifebayes.estimators.registry import ESTIMATORS

if TYPE_CHECKING:
    from lifebayes.bayes.losses.catalogue import Loss
    from lifebayes.bayes.priors.prior import Prior
    from lifebayes.distributions.targets import Target

CLASSICAL = tuple(ESTIMATORS)
BAYES = ("exact", "lindley", "lindley_diagonal", "tk", "mcmc", "e_bayes")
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
