"""From a user's words to a family."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from lifebayes.call_syntax import Argument, Call, parse
from lifebayes.distributions.catalogue import ALIASES, CATALOGUE, builtin
from lifebayes.distributions.family import Family
from lifebayes.distributions.generators import ARGUMENTS, GENERATORS
from lifebayes.distributions.user_defined import MAX_PARAMETERS, from_mapping
from lifebayes.errors import InputError, unknown_name_error

MAX_GENERATORS = 6
_ENDS = {"low": -math.inf, "high": math.inf}  # the arguments that are numbers, if left out

Loader = Callable[[str], Family]  # the family in a file


def is_file_name(word: str) -> bool:
    return word.strip().lower().endswith((".yaml", ".yml"))


@lru_cache(maxsize=256)
def _apply(generator: str, bases: tuple[Family, ...], ends: tuple[float, ...]) -> Family:
    return replace(GENERATORS[generator](*bases, *ends), custom=any(base.custom for base in bases))


def _end(given: Argument) -> float:
    if isinstance(given, Call) and given.name.lstrip("_+.") in ("inf", "infinity"):
        return -math.inf if given.word.startswith("-") else math.inf
    if not isinstance(given, float):
        raise InputError(
            f"an end is a number or inf, not {given}. Write truncated(normal, 0, inf)."
        )
    return given


def _family(choice: Call, load: Loader | None) -> Family:
    if load and is_file_name(choice.word):
        return load(choice.word)
    if choice.name not in GENERATORS:
        if choice.name not in CATALOGUE | ALIASES:
            raise unknown_name_error(
                "distribution", choice.word, [*CATALOGUE, *ALIASES, *GENERATORS]
            )
        return builtin(ALIASES.get(choice.name, choice.name))
    names = ARGUMENTS[choice.name]
    given = choice.bind(names)
    ends = tuple(_end(given.get(name, _ENDS[name])) for name in names if name in _ENDS)
    bases = [base for n in names if n not in _ENDS and isinstance(base := given.get(n), Call)]
    if len(bases) + len(ends) < len(names) or (ends and len(given) == 1):
        example = ", ".join({"low": "1", "high": "10"}.get(name, "weibull") for name in names)
        raise InputError(f"{choice.name} builds on a distribution. Write {choice.name}({example}).")
    for base in bases:
        if base.name not in GENERATORS and (base.positional or base.keywords):
            raise InputError(f"a generator takes a family, without values. Write {base.name}.")
    family = _apply(choice.name, tuple(_family(base, load) for base in bases), ends)
    if len(family.parameters) > MAX_PARAMETERS or len(family.definition) > 2 * MAX_GENERATORS:
        raise InputError(f"{family.name} is too large: the limit is {MAX_PARAMETERS} parameters.")
    return family


def resolve(
    given: str | Mapping[str, Any], load: Loader | None = None
) -> tuple[Family, dict[str, float]]:
    """A family, and any parameter values given with it, as in `weibull(shape=2)`."""
    if isinstance(given, Mapping):
        return from_mapping(given), {}
    if load and isinstance(given, str) and is_file_name(given):
        return load(given), {}
    choice = parse(given)
    if str(choice).count("(") > MAX_GENERATORS:
        raise InputError(f"at most {MAX_GENERATORS} generators may nest. Use fewer.")
    family = _family(choice, load)
    return family, {} if choice.name in GENERATORS else family.checked(choice.bind(family.names))
