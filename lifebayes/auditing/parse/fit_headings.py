"""Interpret the headings and labels of a table of fits: statistics, methods and distributions."""

import re
from contextlib import suppress
from pathlib import Path

from lifebayes.auditing.fits.fitted import DISTANCES
from lifebayes.auditing.fits.quantities import CRITERIA, LIKELIHOODS, P_VALUES
from lifebayes.auditing.parse.glossary import METHODS, by_key, is_parameter_symbol, key, spelled_out
from lifebayes.distributions.model import Model
from lifebayes.distributions.resolve import is_file_name
from lifebayes.errors import InputError
from lifebayes.inference.methods import method_name
from lifebayes.io.families import load_family

QUANTITIES = (*LIKELIHOODS, *CRITERIA[:-1], "ks", "p_value", *DISTANCES[1:])
ESTIMATE, ERROR = "estimate", "se"

# Matches the names of the log-likelihood. Group 1 is a minus sign, and group 2 the factor 2.
_LOGLIK = re.compile(
    r"(-|neg(?:ative)?|n(?=ll))?(2)?[*\u00d7]?(?:l|ll|(?:log|ln)\(?l(?:ik(?:elihood)?)?\)?)(?:\(theta\))?"
)
_NAMES = {key(name): name for name in (*CRITERIA, *DISTANCES, *P_VALUES)} | by_key(
    {
        "aic": "akaike, akaikes",
        "aicc": "corrected aic, corrected akaike",
        "bic": "sic, sbc, sbic, bayesian, schwarz",
        "hqic": "hq, hqc, hannan quinn",
        "ks": "d, dn, ksd, ks statistic, ks distance, kolmogorov smirnov",
        "p_value": "p, pv, pval, p values, ks p, ks p value, ks pv, p value(ks), p(ks)",
        "ad": "a2, anderson darling",
        "cvm": "w, w2, cm, crvm, cramer von mises",
        "ad_star": "a*, ad*, a star, a2*",
        "cvm_star": "w*, cvm*, cm*, w star, w2*",
        ESTIMATE: "estimates, estimate, est, mle, mles, ml estimates, parameter estimates, value",
        ERROR: "se, ses, std error, std err, standard error, standard errors, sd, ste",
    }
)
# The role of a column of labels, by its heading.
ROLES = by_key(
    {
        "distribution": "distribution, distributions, model, models, dist, family, fitted model",
        "method": "method, methods, estimator, estimation method",
        "parameter": "parameter, parameters, par, param",
        "quantity": "quantity, statistic, statistics, measure, measures, criterion, criteria",
    }
)
_MODELS = by_key({"exponential": "exp", "burr12": "burr xii, burr", "lognormal": "ln, lnorm"})
_KIND = re.compile(r"((test)?statistic|test|distance|informationcriteri(on|a))$")
_SYMBOLS = re.compile(r"\s*\(([^()=]*)\)$")


def quantity(text: str) -> str | None:
    """Return the standard name of a statistic, ESTIMATE or ERROR, or None for any other text."""
    name = key(text).removesuffix("hat")
    if loglik := _LOGLIK.fullmatch(name):
        return {(False, False): "loglik", (True, False): "-loglik", (True, True): "-2loglik"}.get(
            (bool(loglik[1]), bool(loglik[2]))
        )
    return _NAMES.get(name) or _NAMES.get(_KIND.sub("", name))


def method(text: str) -> str:
    return method_name(METHODS.get(key(text), text))


def model(text: str, folder: Path) -> Model:
    """Return the model that a label names.

    A distribution file is looked for in `folder`. The label may be as `--dist` takes it, or as a
    paper writes it, such as `Log-normal` or `Weibull(a, b) distribution`.
    """
    words = re.sub(r"\s+(distribution|model)\b", "", text, flags=re.I)
    symbols = _SYMBOLS.search(words)
    if symbols and all(map(is_parameter_symbol, symbols[1].split(","))):
        words = words[: symbols.start()]
    words = "_".join(spelled_out(words).split())
    tried = [] if is_file_name(text) else [words, _MODELS.get(key(words), key(words))]
    try:
        return Model.of(*load_family(text, folder))
    except InputError:
        for other in tried:
            with suppress(InputError):
                return Model.of(*load_family(other, folder))
        raise
