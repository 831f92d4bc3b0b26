"""Priors of a simulation study that depend on the true value, as `gamma(mean=truth, sd=1)` does."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from lifebayes.bayes.priors.prior import OTHERS, Prior, parameters_of_key
from lifebayes.call_syntax import Argument, Call, number_text, parse
from lifebayes.distributions.model import Model
from lifebayes.errors import InputError, at_key
from lifebayes.expr.graph import constant
from lifebayes.formula.compile import expression

_TRUTH = re.compile(r"\btruth\b")


def _substituted(argument: Argument, value: float) -> Argument:
    """Evaluate each argument that is a formula in `truth`, such as `truth` or `2/truth`."""
    if not isinstance(argument, Call):
        return argument
    if _TRUTH.search(argument.word):
        number = expression(argument.word, {"truth": constant(value)}).value
        if not math.isfinite(number):
            raise InputError(f"{argument.word} has no value where truth is {number_text(value)}.")
        return number
    return Call(
        argument.word,
        tuple(_substituted(one, value) for one in argument.positional),
        tuple((key, _substituted(one, value)) for key, one in argument.keywords),
    )


def prior_at_truth(
    make: Callable[[Mapping[str, str]], Prior],
    model: Model,
    truth: Mapping[str, float],
    given: Mapping[str, str],
) -> Prior:
    """Build a prior with `make`, after replacing the word `truth` by each parameter's true value.

    The label keeps the word, so that the prior has one label in all the scenarios of a study.
    """
    if not any(_TRUTH.search(str(text)) for text in given.values()):
        return make(given)
    texts: dict[str, str] = {}
    taken: list[str] = []
    for key in sorted(given, key=lambda key: key == OTHERS):
        with at_key(key):
            names = parameters_of_key(model, key, taken)
            taken += names
            if not _TRUTH.search(str(given[key])):
                texts[key] = given[key]
                continue
            for name in names:
                if name not in truth:
                    raise InputError(
                        f"{name} has no true value, since another family is fitted. "
                        "Give a number in place of truth."
                    )
                texts[name] = str(_substituted(parse(given[key]), truth[name]))
    label = "; ".join(f"{key}={' '.join(str(text).split())}" for key, text in given.items())
    return replace(make(texts), label=label)
