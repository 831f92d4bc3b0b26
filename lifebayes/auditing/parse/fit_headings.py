"""Interpret the headings and labels of a table of fits: statistics, methods and distributions."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from lifebayes.auditing.fits.fitted import DISTANCES
from lifebayes.auditing.fits.quantities import CRITERIA, LIKELIHOODS, P_VALUES
from lifebayes.auditing.parse.glossary import (
    LOSSES,
    METHODS,
    by_key,
    is_parameter_symbol,
    key,
    spelled_out,
)
from lifebayes.bayes.losses.catalogue import Loss, loss
from lifebayes.distributions.model import Model
from lifebayes.distributions.resolve import is_file_name
from lifebayes.errors import InputError
from lifebayes.inference.methods import BAYES, method_name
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
        "p_value(ad)": "ad p, ad p value, ad pv, p(ad)",
        "p_value(cvm)": "cvm p, cvm p value, cvm pv, p(cvm)",
        "ad": "(adj), ad(adj), anderson darling(adj), adjusted ad, a2, anderson darling",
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
        "loss": "loss, losses, loss function",
        "parameter": "parameter, parameters, par, param",
        "quantity": "quantity, statistic, statistics, measure, measures, criterion, criteria",
    }
)
_MODELS = by_key({"burr12": "burr", "lognormal": "ln"})
# The usual meanings of abbreviations that papers also use for other distributions. Each is accepted
# only if the printed estimates are an optimum of that distribution.
USUAL_ABBREVIATIONS = by_key(
    {
        "exponential": "e, ed",
        "weibull": "w, wd",
        "gamma": "g, ga",
        "generalized_exponential": "ge, ee, eed, gen exp",
        "exponentiated_weibull": "ew, ewd",
        "generalized_gamma": "gg, ggd",
        "loglogistic": "ll, lld",
    }
)
# Other distributions that papers and programs often mean by the name of one of ours.
_OTHER_MEANINGS = {
    "gumbel": ("sev",),
    "pareto": ("lomax",),
    "gompertz": ("gompertz_signed",),
    "generalized_gamma": ("gengamma_prentice",),
}
# Matches a stated number of parameters, as in `Weibull_3P` or `3-parameter Weibull`.
_PARAMETER_COUNT = re.compile(r"[\s_(-]+(\d)\s?p\)?$|^(\d)[\s-]?p(?:arameters?)?\s+", re.I)
_BAYES_WORD = re.compile(r"\b(bayes(ian)?( estimat\w+)?|under|loss)\b", re.I)
_KIND = re.compile(r"((test)?statistic|test|distance|informationcriteri(on|a))$")
_BRACKETED = re.compile(r"(.*?)\s*\(([^()]*)\)")
# Matches the abbreviation that a paper defines beside a name, as in `Exponentiated Weibull (EW)`.
_ABBREVIATION = re.compile(r"\s+\([A-Z][A-Za-z-]{0,7}\)$")
_SYMBOLS = re.compile(r"\s*\(([^()=]*)\)$")


def quantity(text: str) -> str | None:
    """Return the standard name of a statistic, ESTIMATE or ERROR, or None for any other text."""
    name = key(text).removesuffix("hat")
    if loglik := _LOGLIK.fullmatch(name):
        return {(False, False): "loglik", (True, False): "-loglik", (True, True): "-2loglik"}.get(
            (bool(loglik[1]), bool(loglik[2]))
        )
    return _NAMES.get(name) or _NAMES.get(_KIND.sub("", name))


def split_heading(text: str) -> tuple[str, bool]:
    """Return the quantity that a heading names, and whether it means its standard error.

    `se(shape)` is a standard error. In `shape (SE)` or `KS (p-value)`, the bracket only describes
    the bracketed numbers below, and is dropped.
    """
    if quantity(text) is not None:
        return text, False
    if parts := _BRACKETED.fullmatch(text):
        if quantity(parts[1]) == ERROR:
            return parts[2], True
        if quantity(parts[2]) in (ERROR, "p_value"):
            return parts[1], False
    if parts := re.fullmatch(r"se[ _](.+)|(.+)[ _]se", text, re.I):
        return parts[1] or parts[2], True
    return text, False


def _method(text: str) -> str | None:
    try:
        return method_name(METHODS.get(key(text), text))
    except InputError:
        return None


def _loss(text: str, given: Sequence[Loss]) -> Loss | None:
    """Return the loss that a label names. A bare `LINEX` takes its constant from `given`."""
    name = LOSSES.get(key(text), key(text))
    same_kind = [one for one in given if key(one.name.partition("(")[0]) == key(name)]
    if len(same_kind) == 1:
        return same_kind[0]
    kind, bracket, constants = spelled_out(text).lower().partition("(")
    constants = re.sub(r"\w+\s*=", "", constants)
    try:
        return loss(LOSSES.get(key(kind), kind.strip()) + bracket + constants)
    except InputError:
        return None


def estimator(text: str, losses: Sequence[Loss] = ()) -> tuple[str, Loss | None] | None:
    """Return the method and the loss that a label such as `MPS` or `Lindley LINEX(1)` names.

    The result is None if it names none. A Bayes method without a name is `exact`. If the label has
    no loss, the loss is the only one of the user's `losses`, or None if there are several.
    """
    only_loss = losses[0] if len(losses) == 1 else None
    if method := _method(text):
        return method, only_loss if method in BAYES else None
    words = _BAYES_WORD.sub(" ", text).split()
    if not words:
        return ("exact", only_loss) if text.strip() else None
    for split in range(len(words) + 1):
        first, rest = (_unbracketed(" ".join(part)) for part in (words[:split], words[split:]))
        method = _method(first) if first else "exact"
        named_loss = _loss(rest, losses) if rest else only_loss
        if method and method in BAYES and (named_loss or not rest):
            return method, named_loss
    return None


def _unbracketed(text: str) -> str:
    text = text.strip(" ,:-_")
    return text[1:-1] if text.startswith("(") and text.endswith(")") else text


def other_meanings(named: Model) -> Iterator[Model]:
    """Yield the other distributions that are often meant by the name of this one."""
    if not named.fixed:
        for name in _OTHER_MEANINGS.get(named.family.name, ()):
            with suppress(InputError):
                yield Model.of(*load_family(name, Path()))


def _with_parameter_count(name: str, count: int, folder: Path) -> Model:
    """Return a distribution with so many parameters: the one named, or that with a threshold."""
    base = model(name, folder)
    if len(base.free) == count:
        return base
    if len(base.free) + 1 != count:
        raise InputError(f"unknown distribution: {name} with {count} parameters.")
    is_weibull = base.family.name == "weibull"
    return model("weibull3" if is_weibull else f"shifted({base.family.name})", folder)


def model(text: str, folder: Path) -> Model:
    """Return the model that a label names.

    A distribution file is looked for in `folder`. The label may be as `--dist` takes it, or as a
    paper writes it, such as `Log-normal` or `Weibull(a, b) distribution`.
    """
    words = re.sub(r"\s+(distribution|model)\b", "", text, flags=re.I)
    if _ABBREVIATION.search(words):
        with suppress(InputError):
            return model(_ABBREVIATION.sub("", words), folder)
    if count := _PARAMETER_COUNT.search(words):
        name = _PARAMETER_COUNT.sub("", words)
        return _with_parameter_count(name, int(count[1] or count[2]), folder)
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
