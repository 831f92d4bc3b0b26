"""Find the family that a user means: a name, nested generators, a file or a mapping."""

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

MAX_GENERATORS = 6  # each level of nesting multiplies the size of the formulas
# The arguments of generators that are numbers, with their defaults.
_DEFAULT_LIMITS = {"low": -math.inf, "high": math.inf}

Loader = Callable[[str], Family]  # reads a distribution file, given its path


def is_file_name(word: str) -> bool:
    return word.strip().lower().endswith((".yaml", ".yml"))


@lru_cache(maxsize=256)
def _apply(generator: str, bases: tuple[Family, ...], limits: tuple[float, ...]) -> Family:
    """Apply a generator. The cache lets repeated requests share one family and its kernels."""
    return replace(
        GENERATORS[generator](*bases, *limits), custom=any(base.custom for base in bases)
    )


def _truncation_limit(given: Argument) -> float:
    if isinstance(given, Call) and given.name.lstrip("_+.") in ("inf", "infinity"):
        return -math.inf if given.word.startswith("-") else math.inf
    if not isinstance(given, float):
        raise InputError(
            f"a truncation limit must be a number or inf, not {given}. "
            "For example, write truncated(normal, 0, inf)."
        )
    return given


def _family(call: Call, load: Loader | None) -> Family:
    """Build the family that a parsed call names, applying generators recursively."""
    if load and is_file_name(call.word):
        return load(call.word)
    if call.name not in GENERATORS:
        if call.name not in CATALOGUE | ALIASES:
            raise unknown_name_error("distribution", call.word, [*CATALOGUE, *ALIASES, *GENERATORS])
        return builtin(ALIASES.get(call.name, call.name))
    names = ARGUMENTS[call.name]
    given = call.bind(names)
    limits = tuple(
        _truncation_limit(given.get(name, _DEFAULT_LIMITS[name]))
        for name in names
        if name in _DEFAULT_LIMITS
    )
    arguments = [given.get(name) for name in names if name not in _DEFAULT_LIMITS]
    bases = [argument for argument in arguments if isinstance(argument, Call)]
    if len(bases) + len(limits) < len(names) or (limits and len(given) == 1):
        example = ", ".join({"low": "1", "high": "10"}.get(name, "weibull") for name in names)
        raise InputError(
            f"{call.name} is a generator, and an argument is missing. "
            f"For example, write {call.name}({example})."
        )
    for base in bases:
        if base.name not in GENERATORS and (base.positional or base.keywords):
            raise InputError(
                f"a generator takes a family without parameter values. Write {base.name} alone."
            )
    family = _apply(call.name, tuple(_family(base, load) for base in bases), limits)
    if len(family.parameters) > MAX_PARAMETERS or len(family.definition) > 2 * MAX_GENERATORS:
        raise InputError(f"{family.name} is too large: the limit is {MAX_PARAMETERS} parameters.")
    return family


def resolve(
    given: str | Mapping[str, Any], load: Loader | None = None
) -> tuple[Family, dict[str, float]]:
    """Return a family and any parameter values given with it, as in `weibull(shape=2)`.

    File names are accepted only if `load` is given.
    """
    if isinstance(given, Mapping):
        return from_mapping(given), {}
    if load and isinstance(given, str) and is_file_name(given):
        return load(given), {}
    call = parse(given)
    if str(call).count("(") > MAX_GENERATORS:
        raise InputError(f"at most {MAX_GENERATORS} generators may nest. Use fewer.")
    family = _family(call, load)
    return family, {} if call.name in GENERATORS else family.checked(call.bind(family.names))
