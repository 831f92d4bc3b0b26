"""Find the family that a user means: a name, nested generators, a file or a mapping."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from lifebayes.call_syntax import Argument, Call, parse
from lifebayes.distributions.catalogue import CATALOGUE, builtin
from lifebayes.distributions.family import Family
from lifebayes.distributions.generators import ARGUMENTS, GENERATORS
from lifebayes.distributions.user_defined import MAX_PARAMETERS, from_mapping
from lifebayes.errors import InputError, excerpt
from lifebayes.names import MISLEADING_COMPOUNDS, SYNONYMS, probable_name, standard_name

MAX_GENERATORS = 6  # each level of nesting multiplies the size of the formulas
# The arguments of generators that are numbers, with their defaults.
_DEFAULT_LIMITS = {"low": -math.inf, "high": math.inf}
# The generators whose name may stand before a family's, as in "transmuted Weibull".
PREFIX_GENERATORS = [name for name, arguments in ARGUMENTS.items() if len(arguments) == 1]
_NAMED_FAMILIES = [*CATALOGUE, *SYNONYMS["distribution"]]  # The latter include inverse(burr12).
_MAX_GENERATOR_WORDS = 3  # as in "alpha power transformed"

Loader = Callable[[str], Family]  # reads a distribution file, given its path


def is_file_name(word: str) -> bool:
    return word.strip().lower().endswith((".yaml", ".yml"))


@lru_cache(maxsize=256)
def _apply(generator: str, bases: tuple[Family, ...], limits: tuple[float, ...]) -> Family:
    """Apply a generator. The cache lets repeated requests share one family and its kernels."""
    family = GENERATORS[generator](*bases, *limits)
    family = replace(family, custom=any(base.custom for base in bases))
    return family.pickled_as(_apply, generator, bases, limits)


def _truncation_limit(given: Argument) -> float:
    if isinstance(given, Call) and given.name.lstrip("_+.") in ("inf", "infinity"):
        return -math.inf if given.word.startswith("-") else math.inf
    if not isinstance(given, float):
        raise InputError(
            f"a truncation limit must be a number or inf, not {given}. "
            "For example, write truncated(normal, 0, inf)."
        )
    return given


def _from_words(words: list[str]) -> Call | None:
    """Read words as a catalogue family, with the names of any generators before it."""
    name = standard_name("distribution", " ".join(words), _NAMED_FAMILIES)
    if name:
        return parse(name)
    for length in range(min(len(words) - 1, _MAX_GENERATOR_WORDS), 0, -1):
        generator = standard_name("generator", " ".join(words[:length]), PREFIX_GENERATORS)
        base = _from_words(words[length:]) if generator else None
        if generator and base:
            return Call(generator, (base,))
    return None


def _unknown_distribution(name: str) -> InputError:
    probable = probable_name(name, [*_NAMED_FAMILIES, *GENERATORS])
    hint = f"Did you mean '{probable}'? " if probable else ""
    return InputError(
        f"unknown distribution {excerpt(name)}. {hint}To define your own, give the path of a YAML "
        "file with its parameters and its CDF, such as the lines 'parameters: {rate: positive}' "
        f"and 'cdf: 1 - exp(-rate*x)'. The catalogue has: {', '.join(sorted(CATALOGUE))}. "
        f"The generators are: {', '.join(GENERATORS)}."
    )


def _from_name(name: str) -> Call:
    """Translate a name such as "Exponentiated Weibull" to a call, here exponentiated(weibull)."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?i)^the\s", "", name))
    call = _from_words(words) if len(words) <= _MAX_GENERATOR_WORDS * MAX_GENERATORS else None
    if call is None:
        raise _unknown_distribution(name)
    for compound, cdf in MISLEADING_COMPOUNDS.items():
        if re.search(rf"\b{re.escape(compound)}", str(call)):
            raise InputError(
                f"{excerpt(name)} is ambiguous, because in the literature it is usually not built "
                f"on {compound}, but on the CDF {cdf}. Type that formula in a distribution file, "
                f"or write {call} if you mean the generator."
            )
    return call


def _generator_name(call: Call) -> str | None:
    """Return the generator that a call applies, or None if the call names a family.

    `kumaraswamy` and `beta` are generators if they are given a distribution, and otherwise
    families.
    """
    arguments = [*call.positional, *(value for _, value in call.keywords)]
    has_baseline = any(isinstance(argument, Call) for argument in arguments)
    if not has_baseline and standard_name("distribution", call.word, CATALOGUE):
        return None
    return standard_name("generator", call.word, GENERATORS)


def _family(call: Call, load: Loader | None) -> Family:
    """Build the family that a parsed call names, applying generators recursively."""
    if load and is_file_name(call.word):
        return load(call.word)
    generator = _generator_name(call)
    if generator is None:
        meaning = _from_name(call.word)
        return _family(meaning, load) if meaning.positional else builtin(meaning.name)
    call = replace(call, word=generator)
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
        if not _generator_name(base) and (base.positional or base.keywords):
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
    if hasattr(given, "cdf"):
        raise InputError(
            "a distribution object, such as SciPy's, cannot be used, because lifebayes needs "
            "the formula. Give a name, such as 'weibull', or a mapping with parameters and a cdf."
        )
    call = parse(given)
    if str(call).count("(") > MAX_GENERATORS:
        raise InputError(f"at most {MAX_GENERATORS} generators may nest. Use fewer.")
    family = _family(call, load)
    return family, {} if _generator_name(call) else family.checked(call.bind(family.names))
