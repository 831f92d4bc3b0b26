"""From a user's words to a family."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from lifebayes.distributions.catalogue import ALIASES, CATALOGUE, builtin
from lifebayes.distributions.custom import MAX_PARAMETERS, from_mapping
from lifebayes.distributions.family import Family
from lifebayes.distributions.generators import GENERATORS
from lifebayes.errors import InputError, unknown
from lifebayes.notation import Choice, parse

MAX_GENERATORS = 6

Loader = Callable[[str], Family]  # the family in a file


def is_file_name(word: str) -> bool:
    return word.strip().lower().endswith((".yaml", ".yml"))


@lru_cache(maxsize=256)
def _apply(generator: str, *bases: Family) -> Family:
    return replace(GENERATORS[generator](*bases), custom=any(base.custom for base in bases))


def _family(choice: Choice, load: Loader | None) -> Family:
    if load and is_file_name(choice.word):
        return load(choice.word)
    if choice.name not in GENERATORS:
        if choice.name not in CATALOGUE | ALIASES:
            raise unknown("distribution", choice.word, [*CATALOGUE, *ALIASES, *GENERATORS])
        return builtin(ALIASES.get(choice.name, choice.name))
    names = ("t", "d") if choice.name == "odds" else ("d",)
    bases = [base for base in map(choice.bind(names).get, names) if isinstance(base, Choice)]
    if len(bases) < len(names):
        example = ", ".join(["weibull"] * len(names))
        raise InputError(f"{choice.name} builds on a distribution. Write {choice.name}({example}).")
    for base in bases:
        if base.name not in GENERATORS and (base.positional or base.keywords):
            raise InputError(f"a generator takes a family, without values. Write {base.name}.")
    family = _apply(choice.name, *(_family(base, load) for base in bases))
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
