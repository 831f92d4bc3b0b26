"""The catalogue of built-in families.

A `Baseline` is written in the same formula language as a user's own distribution. A `Generated`
entry gives a name to a generator applied to another entry.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from lifebayes.distributions.extended_families import prentice_generalized_gamma, signed_gompertz
from lifebayes.distributions.family import Family, from_formula, quantile_formula, symbols_of
from lifebayes.distributions.generator_utils import log_add
from lifebayes.distributions.generators import alpha_power, exponentiated, transmuted
from lifebayes.distributions.parameter import Parameter, real
from lifebayes.distributions.support import POSITIVE, REAL, UNIT, Support, X
from lifebayes.distributions.transforms import shifted
from lifebayes.expr.functions import if_negative, log, log1mexp, power
from lifebayes.expr.special_functions import LOG_NDTR, LOG_ROOT_TWO_PI
from lifebayes.formula.compile import expression
from lifebayes.names import synonyms

# Beyond this z, the normal tail is its density over z to within 1e-11 of its logarithm.
_MILLS_RATIO_FROM = 1e3


@dataclass(frozen=True)
class Baseline:
    """A family that is defined by the formula of its CDF."""

    parameters: str  # separated by spaces; they are positive unless listed in `real_parameters`
    cdf: str
    quantile: str | None = None
    mean: str | None = None
    tail_index: str | None = None  # moments exist below this order
    limits: Mapping[str, str] = field(default_factory=dict)  # see `Family.limits`
    support: Support = POSITIVE
    real_parameters: tuple[str, ...] = ()
    # Replaces formulas that would lose accuracy if they were derived from the text of the CDF.
    stabilize: Callable[[Family], Family] = lambda family: family

    def build(self, name: str) -> Family:
        names = self.parameters.split()
        parameters = [real(p) if p in self.real_parameters else Parameter(p) for p in names]
        family = from_formula(name, parameters, "cdf", self.cdf, self.support)
        quantile = quantile_formula(self.quantile, parameters) if self.quantile else None
        return self.stabilize(replace(family, quantile=quantile))


@dataclass(frozen=True)
class Generated:
    """A generator applied to a baseline, with the parameter names and order of the literature.

    `renames` maps the generator's names to those in `parameters`. The remaining fields are as in
    `Baseline`.
    """

    parameters: str
    generator: Callable[[Family], Family]
    baseline: str
    renames: Mapping[str, str] = field(default_factory=dict)
    mean: str | None = None
    tail_index: str | None = None
    limits: Mapping[str, str] = field(default_factory=dict)

    def build(self, name: str) -> Family:
        family = self.generator(builtin(self.baseline)).renamed(self.renames)
        parameters = tuple(map(family.parameter, self.parameters.split()))
        return replace(family, name=name, parameters=parameters)


def _inverse_gaussian(family: Family) -> Family:
    """Rewrite the inverse Gaussian on the log scale.

    In the textbook CDF, exp(2 shape/mean) overflows, and the two terms of its derivative cancel.
    """
    mean, shape = (parameter.symbol for parameter in family.parameters)
    z, reflected = (power(shape / X, 0.5) * (X / mean + sign) for sign in (-1, 1))
    second = 2 * shape / mean + LOG_NDTR(-reflected)
    log_complement = log1mexp(LOG_NDTR(-z) - second)
    # Far in the upper tail that difference cancels. By Mills's ratio, the second term is then
    # z/reflected times the first.
    far_out = log(2 * mean / (X + mean))
    return replace(
        family,
        logpdf=log(shape / X**3) / 2 - LOG_ROOT_TWO_PI - shape * (X / mean - 1) ** 2 / (2 * X),
        logcdf_fast=log_add(LOG_NDTR(z), second),
        logsf_fast=LOG_NDTR(-z) + if_negative(_MILLS_RATIO_FROM - z, far_out, log_complement),
        absolute_accuracy_only=True,
    )


CATALOGUE: dict[str, Baseline | Generated] = {
    "ire": Baseline(
        "theta lambda",
        cdf="exp(-theta/(exp(lambda*x) - 1)^2)",
        quantile="log(1 + sqrt(-theta/log(p)))/lambda",
        limits={"lambda to 0": "inverse_rayleigh"},
    ),
    "inverse_weibull": Baseline(
        "rho sigma",
        cdf="exp(-rho*x^-sigma)",
        quantile="(-rho/log(p))^(1/sigma)",
        mean="rho^(1/sigma)*gamma(1 - 1/sigma)",
        tail_index="sigma",
    ),
    "qted": Generated(
        "theta lambda",
        transmuted,
        "exponential",
        {"rate": "theta", "beta": "lambda"},
        mean="(2 - lambda)/(2*theta)",
    ),
    "power_rayleigh": Baseline(
        "alpha theta",
        cdf="1 - exp(-x^(2*alpha)/(2*theta^2))",
        quantile="(-2*theta^2*log(1 - p))^(1/(2*alpha))",
        mean="(2*theta^2)^(1/(2*alpha))*gamma(1 + 1/(2*alpha))",
    ),
    "tapir": Generated(
        "alpha lambda beta",
        transmuted,
        "apir",
        limits={"alpha to infinity": "transmuted_inverse_rayleigh"},
    ),
    "apir": Generated(
        "alpha lambda",
        alpha_power,
        "inverse_rayleigh",
        limits={"alpha to infinity": "inverse_rayleigh"},
    ),
    "transmuted_inverse_rayleigh": Generated("lambda beta", transmuted, "inverse_rayleigh"),
    "inverse_rayleigh": Baseline(
        "lambda",
        cdf="exp(-lambda/x^2)",
        quantile="sqrt(-lambda/log(p))",
        mean="sqrt(pi*lambda)",
    ),
    "exponentiated_inverse_rayleigh": Baseline(
        "alpha sigma",
        cdf="1 - (1 - exp(-(sigma/x)^2))^alpha",
        quantile="sigma/sqrt(-log(1 - (1 - p)^(1/alpha)))",
    ),
    "apeir": Generated(
        "alpha beta sigma",
        alpha_power,
        "exponentiated_inverse_rayleigh",
        {"alpha": "beta", "alpha_2": "alpha"},
    ),
    "rayleigh": Baseline(
        "theta",
        cdf="1 - exp(-x^2/(2*theta^2))",
        quantile="theta*sqrt(-2*log(1 - p))",
        mean="theta*sqrt(pi/2)",
    ),
    "exponentiated_rayleigh": Generated(
        "alpha theta", exponentiated, "_rayleigh_by_rate", {"a": "alpha"}
    ),
    "weighted_rayleigh": Baseline(
        "theta beta",
        cdf="gamma_p(beta/2 + 1, x^2/(2*theta^2))",
        mean="sqrt(2)*theta*gamma(beta/2 + 3/2)/gamma(beta/2 + 1)",
        limits={"beta to 0": "rayleigh"},
    ),
    "exponential": Baseline(
        "rate", cdf="1 - exp(-rate*x)", quantile="-log(1 - p)/rate", mean="1/rate"
    ),
    "generalized_exponential": Generated(
        "shape rate", exponentiated, "exponential", {"a": "shape"}
    ),
    "weibull": Baseline(
        "shape scale",
        cdf="1 - exp(-(x/scale)^shape)",
        quantile="scale*(-log(1 - p))^(1/shape)",
        mean="scale*gamma(1 + 1/shape)",
    ),
    "gamma": Baseline("shape rate", cdf="gamma_p(shape, rate*x)", mean="shape/rate"),
    "lognormal": Baseline(
        "mu sigma",
        cdf="Phi((log(x) - mu)/sigma)",
        quantile="exp(mu + sigma*Phi_inverse(p))",
        mean="exp(mu + sigma^2/2)",
        real_parameters=("mu",),
    ),
    "loglogistic": Baseline(
        "shape scale",
        cdf="1/(1 + (x/scale)^-shape)",
        quantile="scale*(p/(1 - p))^(1/shape)",
        mean="scale*gamma(1 + 1/shape)*gamma(1 - 1/shape)",
        tail_index="shape",
    ),
    "lindley": Baseline(
        "theta",
        cdf="1 - (1 + theta*x/(1 + theta))*exp(-theta*x)",
        mean="(theta + 2)/(theta*(theta + 1))",
    ),
    "lomax": Baseline(
        "shape scale",
        cdf="1 - (1 + x/scale)^-shape",
        quantile="scale*((1 - p)^(-1/shape) - 1)",
        mean="scale/(shape - 1)",
        tail_index="shape",
        limits={"shape to infinity": "exponential"},
    ),
    "gompertz": Baseline(
        "shape rate",
        cdf="1 - exp(-shape*(exp(rate*x) - 1))",
        quantile="log(1 - log(1 - p)/shape)/rate",
        limits={"rate to 0": "exponential"},
    ),
    "gompertz_signed": Baseline(
        "shape rate",
        cdf="1 - exp(-rate*(exp(shape*x) - 1)/shape)",
        real_parameters=("shape",),
        stabilize=signed_gompertz,
    ),
    "burr12": Baseline(
        "c k scale",
        cdf="1 - (1 + (x/scale)^c)^-k",
        quantile="scale*((1 - p)^(-1/k) - 1)^(1/c)",
        mean="scale*gamma(k - 1/c)*gamma(1 + 1/c)/gamma(k)",
        tail_index="c*k",
        limits={"k to infinity": "weibull"},
    ),
    "weibull3": Generated(
        "shape scale threshold",
        shifted,
        "weibull",
        mean="threshold + scale*gamma(1 + 1/shape)",
        limits={"threshold to -infinity": "sev"},
    ),
    "inverse_gaussian": Baseline(
        "mu lambda",
        cdf="Phi(sqrt(lambda/x)*(x/mu - 1)) + exp(2*lambda/mu)*Phi(-sqrt(lambda/x)*(x/mu + 1))",
        mean="mu",
        stabilize=_inverse_gaussian,
    ),
    "birnbaum_saunders": Baseline(
        "shape scale",
        cdf="Phi((x - scale)/(shape*sqrt(scale*x)))",
        quantile="scale/4*(shape*Phi_inverse(p) + sqrt(4 + (shape*Phi_inverse(p))^2))^2",
        mean="scale*(1 + shape^2/2)",
    ),
    "generalized_gamma": Baseline(
        "shape scale k",
        cdf="gamma_p(k, (x/scale)^shape)",
        mean="scale*gamma(k + 1/shape)/gamma(k)",
        limits={"shape to 0": "lognormal"},
    ),
    "gengamma_prentice": Baseline(
        "mu sigma q",
        cdf="if_less(q, 0, gamma_q(1/q^2, exp(q*(log(x) - mu)/sigma)/q^2), "
        "if_less(0, q, gamma_p(1/q^2, exp(q*(log(x) - mu)/sigma)/q^2), Phi((log(x) - mu)/sigma)))",
        real_parameters=("mu", "q"),
        stabilize=prentice_generalized_gamma,
    ),
    "chen": Baseline(
        "lambda beta",
        cdf="1 - exp(-lambda*(exp(x^beta) - 1))",
        quantile="log(1 - log(1 - p)/lambda)^(1/beta)",
    ),
    "nadarajah_haghighi": Baseline(
        "alpha lambda",
        cdf="1 - exp(1 - (1 + lambda*x)^alpha)",
        quantile="((1 - log(1 - p))^(1/alpha) - 1)/lambda",
    ),
    "pareto": Baseline(
        "shape scale",
        cdf="1 - (scale/x)^shape",
        quantile="scale*(1 - p)^(-1/shape)",
        mean="shape*scale/(shape - 1)",
        tail_index="shape",
        support=Support.of(Parameter("scale").symbol),
    ),
    "beta": Baseline("a b", cdf="beta_p(a, b, x)", mean="a/(a + b)", support=UNIT),
    "kumaraswamy": Baseline(
        "a b",
        cdf="1 - (1 - x^a)^b",
        quantile="(1 - (1 - p)^(1/b))^(1/a)",
        mean="b*beta(1 + 1/a, b)",
        support=UNIT,
    ),
    "normal": Baseline(
        "mu sigma",
        cdf="Phi((x - mu)/sigma)",
        quantile="mu + sigma*Phi_inverse(p)",
        mean="mu",
        support=REAL,
        real_parameters=("mu",),
    ),
    "logistic": Baseline(
        "mu sigma",
        cdf="1/(1 + exp(-(x - mu)/sigma))",
        quantile="mu + sigma*log(p/(1 - p))",
        mean="mu",
        support=REAL,
        real_parameters=("mu",),
    ),
    "gumbel": Baseline(
        "mu sigma",
        cdf="exp(-exp(-(x - mu)/sigma))",
        quantile="mu - sigma*log(-log(p))",
        mean=f"mu + {np.euler_gamma}*sigma",
        support=REAL,
        real_parameters=("mu",),
    ),
    "sev": Baseline(
        "mu sigma",
        cdf="1 - exp(-exp((x - mu)/sigma))",
        quantile="mu + sigma*log(-log(1 - p))",
        mean=f"mu - {np.euler_gamma}*sigma",
        support=REAL,
        real_parameters=("mu",),
    ),
}

# Families that are another entry with different parameters.
REPARAMETERIZED_FAMILIES = {"power_rayleigh": "weibull"}
# Families that are one half of a wider entry. Each has that entry's name, and what it adds.
WIDER_FORMS = {
    "generalized_gamma": ("gengamma_prentice", "continues through the lognormal to a negative q"),
    "gompertz": ("gompertz_signed", "also allows a constant or a decreasing hazard"),
}
# `--dist all` leaves out the entries that would often repeat another's fit, and so count it twice
# in the Akaike weights.
_REPEATS = {*REPARAMETERIZED_FAMILIES, *(wider for wider, _ in WIDER_FORMS.values())}
DISTINCT_FAMILIES = tuple(name for name in CATALOGUE if name not in _REPEATS)

# Baselines that entries of the catalogue need, but that users cannot name.
_BUILDING_BLOCKS = {
    "_rayleigh_by_rate": Baseline(
        "theta", cdf="1 - exp(-theta*x^2)", quantile="sqrt(-log(1 - p)/theta)"
    )
}

# The synonyms of one word, which `lifebayes list` and shell completion offer.
ALIASES = {
    synonym: name
    for name in CATALOGUE
    for synonym in synonyms("distribution", name)
    if " " not in synonym
} | {"log_logistic": "loglogistic", "log_normal": "lognormal"}


@cache
def builtin(name: str) -> Family:
    """Build the family of this name. Its mean is infinite where its tail index is at most 1."""
    entry = (CATALOGUE | _BUILDING_BLOCKS)[name]
    family = entry.build(name)
    symbols = symbols_of(family.parameters)
    mean = expression(entry.mean, symbols) if entry.mean else family.mean
    if mean and entry.tail_index:
        mean = if_negative(1 - expression(entry.tail_index, symbols), mean, math.inf)
    return replace(family, mean=mean, limits=entry.limits).pickled_as(builtin, name)


def wider_form_advice(family: Family, limit: str | None = None) -> str | None:
    """Return a sentence that recommends the wider form of a family, if the catalogue has one.

    `limit` names the distribution that a diverging fit approaches, if that is known. The wider form
    continues only through the family's own declared limit.
    """
    if family.custom or family.name not in WIDER_FORMS:
        return None
    if limit and limit not in family.limits.values():
        return None
    wider, addition = WIDER_FORMS[family.name]
    return f"Try --dist {wider}, which contains this family and {addition}."
