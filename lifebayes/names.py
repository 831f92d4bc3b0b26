"""The names that the literature uses for distributions, methods, losses, targets and measures.

`fit`, `simulate` and `audit` all read the two tables here. Each maps a kind of choice to its
standard names, and each standard name to a comma-separated list of other names. Names are compared
without case, accents, spaces or punctuation, so "Cramér-von Mises" needs only one entry. Words that
only say what kind of thing is named, such as "estimator" and "loss function", may be added to any.

The command-line help imports this module, so it must not import NumPy.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import cache
from typing import Literal

NameKind = Literal["distribution", "generator", "method", "interval", "loss", "target", "measure"]

# Names with only one meaning. They are accepted wherever the standard name is.
SYNONYMS: dict[NameKind, dict[str, str]] = {
    "distribution": {
        "exponential": "exp, expon, negative exponential",
        "weibull": "weibull 2p, two parameter weibull, 2 parameter weibull, weibull min",
        "weibull3": "weibull 3p, three parameter weibull, 3 parameter weibull",
        "shifted(exponential)": "exponential 2p, two parameter exponential, "
        "2 parameter exponential",
        "shifted(lognormal)": "lognormal 3p, three parameter lognormal, 3 parameter lognormal",
        "shifted(gamma)": "gamma 3p, three parameter gamma, 3 parameter gamma",
        "exponentiated(gompertz)": "generalized gompertz",
        "inverse(generalized_exponential)": "generalized inverted exponential, "
        "generalized inverse exponential",
        "inverse_weibull": "iw, frechet, gumbel type ii, gumbel ii, gumbel type 2",
        "power_rayleigh": "prd",
        "tapir": "tapird",
        "apir": "apird",
        "exponentiated_inverse_rayleigh": "eir",
        "exponentiated_rayleigh": "erd, burr x, burr type x, burr 10, generalized rayleigh",
        "weighted_rayleigh": "wrd",
        "generalized_exponential": "ged, exponentiated exponential",
        "lognormal": "lnorm, lognormal 2p",
        "loglogistic": "fisk, llogis",
        "lomax": "pareto ii, pareto type ii, pareto 2, pareto of the second kind",
        "pareto": "pareto i, pareto type i, pareto 1",
        "burr12": "burr xii, burr type xii, burr type 12, singh maddala",
        "inverse(burr12)": "burr iii, burr type iii, burr 3, dagum, inverse burr",
        "inverse_gaussian": "wald, invgauss, inverse normal",
        "birnbaum_saunders": "fatigue life",
        "generalized_gamma": "gengamma, stacy",
        "gengamma_prentice": "generalized gamma prentice, prentice",
        "nadarajah_haghighi": "nh",
        "normal": "gaussian, norm",
        "gumbel": "largest extreme value, lev",
        "sev": "smallest extreme value",
    },
    "generator": {
        "alpha_power": "alpha power transformed, apt",
        "marshall_olkin": "marshall olkin extended",
        "kumaraswamy": "kw, kumaraswamy g",
        "beta_g": "beta",
        "inverse": "inverted",
        "discretized": "discrete",
    },
    "method": {
        "mle": "ml, maximum likelihood, max likelihood",
        "mps": "mpse, msp, mspe, maximum product of spacings, maximum product spacing, "
        "maximum product of spacing, maximum product spacings, maximum spacing, "
        "product of spacings",
        "ade": "ad, anderson darling",
        "rtade": "rade, rtad, rad, adr, adrt, right tail anderson darling, "
        "right tailed anderson darling, anderson darling right tail",
        "ltade": "lade, ltad, adl, adlt, left tail anderson darling, "
        "left tailed anderson darling, anderson darling left tail",
        "cvm": "cvme, crvm, crvme, cramer von mises",
        "lse": "olse, ls, ols, least squares, least square, ordinary least squares",
        "wlse": "wls, weighted least squares, weighted least square",
        "pce": "pc, percentile, percentiles",
        "rrx": "mrr, rank regression on x",
        "rry": "rank regression on y",
        "msade": "msad, minimum spacing absolute distance",
        "msalde": "msald, minimum spacing absolute log distance",
        "kse": "ks, kolmogorov, kolmogorov smirnov, minimum kolmogorov distance",
        "mom": "mme, mome, moment, moments, method of moments",
        "lmom": "lme, lmome, l moment, l moments",
        "pwm": "pwme, probability weighted moments",
        "exact": "quadrature",
        "lindley": "lindleys, lindley approximation, lindleys approximation",
        "tk": "tierney kadane",
        "mcmc": "mh, metropolis hastings, markov chain monte carlo",
        "importance": "importance sampling",
        "e_bayes": "e bayesian, expected bayesian",
    },
    "interval": {
        # Papers mean estimate +/- z se by an "approximate" or "asymptotic confidence interval".
        "wald_plain": "aci, asymptotic, approximate, normal approximation",
        "wald": "log aci, log transformed",
        "profile": "profile likelihood, likelihood ratio",
        "bootstrap": "parametric, boot p, bootstrap p, percentile, percentile bootstrap, "
        "parametric bootstrap",
        "bootstrap_t": "boot t, studentized, studentized bootstrap",
        "bca": "bootstrap bca, bias corrected and accelerated",
        "resampling": "bootstrap nonparametric, nonparametric bootstrap",
        "credible": "equal tailed, cri, bci, equal tailed credible, bayesian credible",
        "hpd": "hdi, highest posterior density, hpd credible",
    },
    "loss": {
        "self": "sel, squared error, square error, squared error loss",
        "linex": "llf, linear exponential",
        "general_entropy": "ge, gel, gelf, generalized entropy",
        "entropy": "elf, stein, steins",
        "plf": "precautionary",
        "qlf": "quadratic, melf, minimum expected, scale invariant squared error",
        "miilf": "degroot, dlf",
        "k_loss": "klf",
        "al_bayyati": "ablf",
        "wlf": "wself, weighted squared error",
        "absolute": "aelf, absolute error",
        "squared_log": "slelf, sllf, squared log error",
        "wlinex": "weighted linex",
    },
    "target": {
        "reliability": "r, s, sf, rf, survival",
        "hazard": "h, hf, hrf, hazard rate, failure rate",
        "mean": "mttf, mtbf",
        "mean_residual_life": "mrl",
        "cv": "coefficient of variation",
        "entropy": "shannon entropy",
    },
    "measure": {
        "mean": "ave, avg, average, avest, average estimate, average estimates, mean estimate, "
        "average value",
        "bias": "biases, average bias, mean bias, avb",
        "mae": "mean absolute error",
        "mre": "mres, are, mare, mean relative error",
        "mse": "mses, amse, mean squared error, mean square error",
        "rmse": "rmses, root mean squared error, root mean square error",
        "empirical_se": "sd, ese, esd, std, standard deviation",
        "variance": "var",
        "coverage": "cp, cps, ecp, coverage probability",
        "width": "al, aw, acl, ail, aiw, length, average length, average width",
        "duration": "ett, etot, expected duration, expected test time, test time, total time",
        "failures": "enf, expected failures, number of failures",
    },
}

# Names that have several meanings in the literature. They are understood only as headings of a
# printed table, where the study and the printed numbers show which meaning is intended. A key with
# several standard names lists all that the heading may mean.
TABLE_HEADINGS: dict[NameKind, dict[str, str]] = {
    "method": {"cvm": "cme, cm", "pce": "pe", "mcmc": "gibbs", "tk": "t&k"},
    "loss": {
        "self": "se, sq, bs, bse",
        "linex": "ll, lx, bl",
        "general_entropy": "bg, bge",
        "entropy": "el",
    },
    "measure": {
        "mean": "ae, aes, av",
        "bias abs_bias mae": "ab, abs, abias, abb",
        "abs_bias mae": "|bias|, absolute bias, abs bias, average absolute bias, aab",
        "relative_bias relative_abs_bias mre": "rb, rbias, relative bias, arb",
        "relative_abs_bias mre": "rab, rabs, rabias, relative absolute bias, mrab",
        "empirical_se": "se, standard error",
        "posterior_risk": "pr, prs, risk, risks",
        "coverage coverage_percent": "coverage, cp, cps, ecp, cov, coverage probability",
    },
}

# Words before or after a name that only say what kind of thing it names.
_GENERIC_WORDS: dict[NameKind, str] = {
    "distribution": "the|distribution|model",
    "method": "the|method of|method|estimators?|estimates?|estimation|approximation|algorithm",
    "interval": "the|confidence|intervals?|ci",
    "loss": "the|loss|function",
    "target": "function",
}

# These look like a generator's name followed by a family's, but the literature gives each of them
# to a different distribution. The value is that distribution's CDF.
MISLEADING_COMPOUNDS = {
    "unit(lindley)": "1 - (1 + theta*x/((1 + theta)*(1 - x)))*exp(-theta*x/(1 - x))",
    "unit(loglogistic)": "1/(1 + (x/(scale*(1 - x)))^-shape)",
    "inverse(kumaraswamy)": "(1 - (1 + x)^-a)^b",
    "inverse(beta)": "beta_p(a, b, x/(1 + x))",
    "inverse(pareto)": "(x/(x + scale))^shape",
    "exponentiated(pareto)": "(1 - (1 + x)^-a)^b",
    "discretized(pareto)": "1 - (x + 2)^-shape",
    "power(exponential)": "1 - exp(1 - exp((x/scale)^shape))",
    "power(lognormal)": "1 - Phi(-(log(x) - mu)/sigma)^a",
    "power(normal)": "Phi((x - mu)/sigma)^a",
    "exponentiated(gumbel)": "1 - (1 - exp(-exp(-(x - mu)/sigma)))^a",
    "exponentiated(inverse_weibull)": "1 - (1 - exp(-rho*x^-sigma))^a",
}

# These look like typing errors, but name other things: the modified MLE and the value at risk.
_NOT_TYPING_ERRORS = ("mmle", "MMLE", "VaR")

# One typing error is allowed in a name of 5 characters or more, and two from 9 characters on.
# Shorter names are mostly abbreviations, in which another letter gives another meaning.
_LENGTHS_FOR_TYPING_ERRORS = (5, 9)
_ROMAN_NUMERAL = re.compile(r"[\s_-][ivx]+$", re.IGNORECASE)
_MIN_PREFIX_LENGTH = 4  # A shorter beginning, such as "log", says too little about the whole name.


def name_key(text: str) -> str:
    """Return the form in which names are compared: lower-case letters and digits alone.

    >>> name_key("Fréchet"), name_key("Generalised Gamma")
    ('frechet', 'generalizedgamma')
    """
    letters = "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).lower()))
    return letters.replace("ised", "ized")


def synonyms(kind: NameKind, name: str) -> list[str]:
    """Return the other names of one choice."""
    listed = SYNONYMS[kind].get(name, "")
    return listed.split(", ") if listed else []


@cache
def _meanings(kind: NameKind) -> dict[str, str]:
    """Map the key of each synonym to its standard name."""
    return {name_key(other): name for name in SYNONYMS[kind] for other in synonyms(kind, name)}


def _without_generic_words(kind: NameKind, text: str) -> str:
    """Remove words such as "estimator", and the plural ending of an abbreviation such as MLEs."""
    if kind not in _GENERIC_WORDS:
        return text
    words = " ".join(re.split(r"[\s_-]+", re.sub(r"(?<=[A-Z]{2})s\b", "", text)))
    return re.sub(rf"(?i)\b(?:{_GENERIC_WORDS[kind]})\b", "", words)


def standard_name(kind: NameKind, text: str, known: Collection[str]) -> str | None:
    """Return the one of the `known` standard names that the text means, or None.

    >>> standard_name("loss", "GELF", ["self", "general_entropy"])
    'general_entropy'
    >>> standard_name("method", "the Anderson-Darling estimator", ["mle", "ade"])
    'ade'
    """
    for key in map(name_key, (text, _without_generic_words(kind, text))):
        for name in known:
            if name_key(name) == key:
                return name
        if _meanings(kind).get(key) in known:
            return _meanings(kind)[key]
    return None


def printed_names(kind: NameKind) -> dict[str, str]:
    """Return, for each of our names, all those that a paper's table may use for it.

    The result has the form of `SYNONYMS`, with the names of `TABLE_HEADINGS` added. Those come
    last, so that they prevail when a caller builds the reverse mapping, from heading to our name.
    """
    names = dict(SYNONYMS[kind])
    for meaning, headings in TABLE_HEADINGS.get(kind, {}).items():
        names[meaning] = f"{names[meaning]}, {headings}" if meaning in names else headings
    return names


def meanings_of_heading(kind: NameKind, text: str) -> list[str]:
    """Return all that an abbreviation may mean as the heading of a printed table.

    >>> meanings_of_heading("measure", "RAB")
    ['relative_abs_bias', 'mre']
    """
    for meanings, headings in TABLE_HEADINGS.get(kind, {}).items():
        if name_key(text) in map(name_key, headings.split(",")):
            return meanings.split()
    return []


def b_life_probability(text: str) -> float | None:
    """Return the probability for which a name such as "B10" or "L0.1 life" stands, or None."""
    match = re.fullmatch(r"[bl][ _]?(\d\d?(?:\.\d+)?)(?:[ _-]?life)?", text.strip().lower())
    return float(f"{match[1]}e-2") if match else None


def _edit_distance(first: str, second: str) -> int:
    """The fewest insertions, deletions, substitutions and exchanges of adjacent characters."""
    rows = [list(range(len(second) + 1))]
    for i, a in enumerate(first, 1):
        row = [i]
        for j, b in enumerate(second, 1):
            cost = min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (a != b))
            if i > 1 and j > 1 and (a, first[i - 2]) == (second[j - 2], b):
                cost = min(cost, rows[-2][j - 2] + 1)
            row.append(cost)
        rows.append(row)
    return rows[-1][-1]


def _typing_errors(typed: str, name: str) -> int | None:
    """Count the typing errors that would turn a name into `typed`, or None if that is unlikely."""
    # Another number, as in burr3 and burr12, or another first letter, as in ltade and rtade, makes
    # another name.
    same_digits = re.findall(r"\d+", typed) == re.findall(r"\d+", name)
    if not same_digits or typed[:1] != name[:1] or abs(len(typed) - len(name)) > 2:
        return None
    allowed = sum(max(len(typed), len(name)) >= length for length in _LENGTHS_FOR_TYPING_ERRORS)
    if set(typed) == set(name):  # A letter that is doubled or out of place is a slip in any name.
        allowed = max(allowed, 1)
    distance = _edit_distance(typed, name)
    return distance if distance <= allowed else None


def probable_name(text: str, known: Iterable[str]) -> str | None:
    """Return the one known name that the text probably means, or None if there is no such name.

    The text may be a synonym of that name, a misspelling of the name or a synonym, or the name's
    beginning. A name that merely looks similar is not suggested.

    >>> probable_name("wiebull", ["weibull", "gamma"]), probable_name("gslf", ["self", "wlf"])
    ('weibull', None)
    """
    if text in _NOT_TYPING_ERRORS:
        return None
    typed = name_key(text)
    # A choice may be listed with its arguments, as in "reliability(t)".
    spellings = [(name_key(name.partition("(")[0]), name) for name in known]
    beginnings = {name for key, name in spellings if key.startswith(typed)}
    by_key = dict(spellings)
    for kind in SYNONYMS:
        for key, name in _meanings(kind).items():
            if name_key(name) in by_key:
                spellings.append((key, by_key[name_key(name)]))
    errors = [(_typing_errors(typed, key), name) for key, name in spellings if key]
    # Burr III is not a misspelling of Burr XII, and the beginning of Burr XII is none of Burr X.
    if _ROMAN_NUMERAL.search(text) or (len(beginnings) == 1 and len(typed) >= _MIN_PREFIX_LENGTH):
        errors = [(count, name) for count, name in errors if count == 0]
    fewest = min((count for count, _ in errors if count is not None), default=None)
    if fewest is not None:
        candidates = {name for count, name in errors if count == fewest}
    else:
        candidates = beginnings if len(typed) >= _MIN_PREFIX_LENGTH else set()
    return candidates.pop() if len(candidates) == 1 else None
