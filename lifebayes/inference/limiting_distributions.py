"""The distributions that a family may tend to when its MLE does not exist (embedded models).

A limit is recognised by its values and not by its formula, so this serves a user's formula too:
each candidate is fitted to the same data, and `supremum` compares that fit with the divergence.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

from lifebayes.call_syntax import Call, parse
from lifebayes.distributions.model import Model
from lifebayes.distributions.resolve import resolve
from lifebayes.distributions.user_defined import from_mapping
from lifebayes.errors import InputError

# The common limits that have no name in the catalogue, as a distribution file would define them.
_DEFINITIONS: dict[str, dict[str, Any]] = {
    "power_function": {
        "parameters": {"shape": "positive", "scale": "positive"},
        "support": [0, "scale"],
        "cdf": "(x/scale)^shape",
    },
    "left_truncated_weibull": {
        "parameters": {"shape": "positive", "rate": "positive", "threshold": "positive"},
        "support": ["threshold", "inf"],
        "cumulative_hazard": "rate*((x/threshold)^shape - 1)",
    },
}
# The candidates for every continuous family, the commonest first.
_CONTINUOUS = (
    *("exponential", "rayleigh", "inverse_rayleigh", "weibull", "inverse_weibull", "lognormal"),
    *("power_function", "pareto", "gompertz", "gamma", "loglogistic", "lomax", "sev", "normal"),
    *("gumbel", "logistic", "shifted(exponential)", "left_truncated_weibull", "burr12"),
    *("generalized_gamma", "gompertz(shape=1)"),
)
_DISCRETE = ("discretized(exponential)", "discretized(weibull)")
_IN_WORDS = {
    "sev": "smallest extreme value",
    "burr12": "Burr XII",
    "gompertz(shape=1)": "one-parameter Gompertz",
    "shifted(exponential)": "two-parameter exponential",
    "left_truncated_weibull": "left-truncated Weibull",
}
_SURNAMES = ("weibull", "rayleigh", "pareto", "gompertz", "lomax", "gumbel", "lindley")


def in_words(name: str) -> str:
    """Return a limit's name as it stands in a sentence, such as "inverse Rayleigh distribution"."""
    words = [word.title() if word in _SURNAMES else word for word in name.split("_")]
    return f"{_IN_WORDS.get(name, name if '(' in name else ' '.join(words))} distribution"


def spelling_for_dist(name: str) -> str | None:
    """Return the value of --dist that fits a limit, quoted for the shell, if there is one."""
    spelling = {"power_function": "inverse(pareto)"}.get(name, name)
    if spelling in _DEFINITIONS:
        return None
    return f"'{spelling}'" if "(" in spelling else spelling


@cache
def _model(name: str) -> Model | None:
    """Return the model of this name, or None if the name cannot be resolved."""
    if name in _DEFINITIONS:
        return Model.of(from_mapping({"name": name, **_DEFINITIONS[name]}))
    try:
        return Model.of(*resolve(name))
    except InputError:
        return None


def _baselines(call: Call) -> Iterator[str]:
    """Yield the families to which the generators in a name were applied."""
    for argument in call.positional:
        if isinstance(argument, Call):
            yield str(argument)
            yield from _baselines(argument)


def candidate_limits(model: Model) -> Iterator[tuple[str, Model]]:
    """Yield the name and the model of each possible limit, those with fewest parameters first."""
    family = model.family
    names = [*family.limits.values(), *(_DISCRETE if family.support.discrete else _CONTINUOUS)]
    if not family.custom:
        names += _baselines(parse(family.name))
    for size in range(len(model.free)):
        for name in dict.fromkeys(names):
            if name in _DEFINITIONS and len(_DEFINITIONS[name]["parameters"]) != size:
                continue  # Building it takes longer than a fit, and it may never be needed.
            limit = _model(name)
            if limit is None or limit.family.support.discrete != family.support.discrete:
                continue
            if len(limit.free) == size:
                yield name, limit
