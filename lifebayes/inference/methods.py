"""The names of methods and intervals, and which of them go together."""

from collections.abc import Sequence

from lifebayes.bayes import methods as bayes_methods
from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.bayes.priors.prior import Prior
from lifebayes.call_syntax import canonical
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import Joint
from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import Target
from lifebayes.errors import unknown_name_error
from lifebayes.estimators.criteria import CRITERIA, SOLVERS

CLASSICAL = (*CRITERIA, *SOLVERS)
BAYES = bayes_methods.NAMES
METHOD_ALIASES = {"mpse": "mps", "cvme": "cvm", "tierney_kadane": "tk", "olse": "lse"}
METHOD_ALIASES |= {"rade": "rtade", "rtad": "rtade", "lade": "ltade", "ltad": "ltade", "ks": "kse"}
METHOD_ALIASES |= {"mme": "mom", "mome": "mom", "lme": "lmom", "lmome": "lmom", "mrr": "rrx"}
METHOD_ALIASES |= {"ebayes": "e_bayes"}
_BY_RANKS = ("rrx", "rry")
_CONTINUOUS = ("pce", "msade", "msalde", *_BY_RANKS)
ONE_BY_ONE = ("pce", "mom", "lmom", *_BY_RANKS)  # these compare times, not probabilities

# The methods that can give each kind of interval.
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
INTERVAL_ALIASES = {"equal_tailed": "credible", "parametric": "bootstrap"}
INTERVAL_ALIASES |= dict.fromkeys(("boot_p", "bootstrap_p", "percentile"), "bootstrap")
INTERVAL_ALIASES |= {"boot_t": "bootstrap_t", "studentized": "bootstrap_t", "bootstrap_bca": "bca"}


def _named(kind: str, text: str, names: Sequence[str], aliases: dict[str, str]) -> str:
    name = canonical(str(text))
    if name not in (*names, *aliases):
        raise unknown_name_error(kind, text, names)
    return aliases.get(name, name)


def method_name(text: str) -> str:
    return _named("method", text, (*CLASSICAL, *BAYES), METHOD_ALIASES)


def interval_name(text: str) -> str:
    return _named("interval", text, tuple(INTERVALS), INTERVAL_ALIASES)


def data_objection(
    method: str, *, complete: bool, has_spacings: bool, has_ranks: bool
) -> str | None:
    """Why a method does not apply to data of this kind, if it does not."""
    if method == "mps" and not has_spacings:
        return (
            "mps does not apply to these data: spacings need a complete sample, or units censored "
            "only at failure times or at the end of the test. Use mle or a Bayes method."
        )
    if method in _BY_RANKS:
        if has_ranks:
            return None
        return (
            f"{method} needs exact failure times, with at most some survivors: other censoring, "
            "truncation and records give no ranks. Use mle or a Bayes method."
        )
    if method in CLASSICAL[2:] and not complete:
        return (
            f"{method} does not apply to censored, truncated or record data: it needs a complete "
            "sample. Use mle or a Bayes method."
        )
    return None


def family_objection(method: str, family: Family) -> str | None:
    """Why a classical method has no meaning for a family, if it has none."""
    if isinstance(family, Joint) and method in SOLVERS:
        return f"{method} fits one law at a time. Use mle, mps, ade, cvm, lse or a Bayes method."
    if method in _CONTINUOUS and family.support.discrete:
        return f"{method} needs a continuous law, and {family.name} is discrete. Use mle or mom."
    if method in ONE_BY_ONE and family.defective:
        return (
            f"{method} needs finite quantiles and moments, and under {family.name} some units "
            "never fail. Use mle."
        )
    return None


def model_objection(method: str, model: Model, prior: Prior, losses: Sequence[Loss]) -> str | None:
    if not model.free:
        return f"every parameter is held fixed, so {method} has nothing to estimate. Free one."
    return bayes_methods.objection(method, model, prior, losses)


def sign_warnings(prior: Prior, targets: Sequence[Target], losses: Sequence[Loss]) -> list[str]:
    lowest = {t.name: t.range.low for t in targets}
    lowest |= {p.name: p.low for p in prior.parameters if p.name in lowest}
    return [
        f"the loss {loss.name} assumes a positive quantity, but {name} can be negative. "
        "Use self or linex for it."
        for name, low in lowest.items()
        for loss in losses
        if low < 0 and loss.assumes_positive
    ]
