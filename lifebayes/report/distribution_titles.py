"""The names of the built-in distributions as a paper prints them, such as "Burr XII"."""

import re

from lifebayes.distributions.catalogue import CATALOGUE
from lifebayes.distributions.generators import GENERATORS

# The names that do not follow from replacing underscores with spaces and capitalising people.
_IRREGULAR_TITLES = {
    "burr12": "Burr XII",
    "weibull3": "three-parameter Weibull",
    "loglogistic": "log-logistic",
    "birnbaum_saunders": "Birnbaum-Saunders",
    "nadarajah_haghighi": "Nadarajah-Haghighi",
    "gengamma_prentice": "generalized gamma (Prentice)",
    "sev": "smallest extreme value",
    "marshall_olkin": "Marshall-Olkin",
    "topp_leone": "Topp-Leone",
    "beta_g": "beta",
    "gamma_g": "gamma",
    **{acronym: acronym.upper() for acronym in ("ire", "qted", "tapir", "apir", "apeir")},
}
_NAMED_AFTER_PEOPLE = (
    *("weibull", "rayleigh", "lindley", "lomax", "gompertz", "gaussian", "chen", "pareto"),
    *("kumaraswamy", "gumbel", "poisson"),
)
_GENERATOR_OF_ONE_FAMILY = re.compile(r"(\w+)\(([\w()]+)\)")


def _words(name: str) -> str:
    words = [word.title() if word in _NAMED_AFTER_PEOPLE else word for word in name.split("_")]
    return _IRREGULAR_TITLES.get(name, " ".join(words))


def distribution_title(name: str) -> str:
    """Return a distribution's name for use within a sentence, as "power Lindley".

    A name that a user gave to their own distribution is unchanged.
    """
    call = _GENERATOR_OF_ONE_FAMILY.fullmatch(name)
    if call and call[1] in GENERATORS:
        return f"{_words(call[1])} {distribution_title(call[2])}"
    return _words(name) if name in CATALOGUE else name


def distribution_label(name: str) -> str:
    """Return a distribution's name for a table or a legend, where a title begins with a capital."""
    title = distribution_title(name)
    is_built_in = name in CATALOGUE or title != name
    return title[0].upper() + title[1:] if is_built_in else name
