"""Validate the keys of a user-defined distribution, given as a YAML mapping or a Python dict.

`user_formulas` then builds the family from the formulas.
"""

import copy
import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from lifebayes.call_syntax import canonical
from lifebayes.distributions.family import Family, symbols_of
from lifebayes.distributions.parameter import Parameter, real
from lifebayes.distributions.support import Support
from lifebayes.distributions.user_formulas import DEFINING, DENSITIES, FORMULA_KEYS, UserFormulas
from lifebayes.errors import (
    InputError,
    KeyedError,
    at_key,
    excerpt,
    unknown_key_error,
)
from lifebayes.expr.graph import Operand
from lifebayes.formula.compile import expression, read
from lifebayes.formula.lexer import plain_name, unescaped
from lifebayes.formula.statements import lists_integers

MAX_PARAMETERS = 10
MAX_NAME = 100
KEYS = ("name", "parameters", *FORMULA_KEYS, "support", "discrete", "where")
_SUPPORTS = {"real": ("-inf", "inf"), "positive": (0, "inf"), "unit": (0, 1)}
# A parameter with one of these names would be confused with the variable or with a target.
_RESERVED = ("x", "mean", "mttf", "median")


def _parameter(name: object, domain: object) -> Parameter:
    name = plain_name(unescaped(name)) if isinstance(name, str) else name
    if not isinstance(name, str) or not re.fullmatch(
        r"[A-Za-z]([A-Za-z0-9_]{0,30}[A-Za-z0-9])?", name
    ):
        raise InputError(
            f"{excerpt(name)} is not a valid name. Use Latin or Greek letters, digits and _."
        )
    if name.lower() in _RESERVED:
        raise InputError(f"the name {name} is reserved. Give the parameter another name.")
    if isinstance(domain, str) and canonical(domain) in ("positive", "real"):
        return Parameter(name) if canonical(domain) == "positive" else real(name)
    try:
        low, high = map(float, domain if isinstance(domain, list | tuple) else ())
    except (TypeError, ValueError, OverflowError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"{excerpt(domain)} is not a domain. Write positive, real or [low, high].")
    return Parameter(name, low, high, closed=math.isfinite(low) or math.isfinite(high))


def _parameters(given: object) -> list[Parameter]:
    if not isinstance(given, Mapping) or not 1 <= len(given) <= MAX_PARAMETERS:
        raise InputError(f"list 1 to {MAX_PARAMETERS} parameters, as in {{rate: positive}}.")
    parameters = []
    for name, domain in given.items():
        with at_key(name):
            parameters.append(_parameter(name, domain))
    if len({canonical(p.name) for p in parameters}) < len(parameters):
        raise InputError("two names differ only in case, and case is ignored. Rename one.")
    return parameters


def _text(given: object) -> str:
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise InputError("this must be a formula. Put it in quotes if it has brackets or commas.")
    return unescaped(str(given)).strip()


def _endpoint(text: str, parameters: Sequence[Parameter]) -> Operand:
    return float(text) if text in ("inf", "-inf") else expression(text, symbols_of(parameters))


def _endpoint_texts(given: object, parameters: Sequence[Parameter]) -> list[str]:
    """The canonical text of the lower and the upper endpoint of the support."""
    ends = _SUPPORTS.get(canonical(given)) if isinstance(given, str) else given
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(
            f"{excerpt(given)} is not a support. Write real or [low, high], where each endpoint "
            "is a number, inf or a parameter."
        )
    texts = (re.sub(r"(?i)\\infty|\.?\binf(inity)?\b|\u221e", "inf", _text(end)) for end in ends)
    return [str(read(text, ["inf", *(p.name for p in parameters)])) for text in texts]


def _local_definitions(given: object) -> str:
    """The definitions under the key `where`, as text to append to each formula."""
    if isinstance(given, Mapping):
        given = [f"{name} = {_text(text)}" for name, text in given.items()]
    return "".join(f"\n; {_text(part)}" for part in (given if isinstance(given, list) else [given]))


def _canonical_formulas(
    mapping: Mapping[str, Any], parameters: Sequence[Parameter]
) -> dict[str, str]:
    """Parse each formula, and return its canonical text by key, with the defining one first."""
    keys = [key for key in FORMULA_KEYS if key in mapping]
    if not keys or any(len(set(keys) & set(group)) > 1 for group in (DEFINING, DENSITIES)):
        raise InputError(
            "a distribution needs exactly one of cdf, sf and cumulative_hazard, "
            "or else a pdf, a hazard or a quantile."
        )
    with at_key("where"):
        parts = _local_definitions(mapping.get("where", []))
    symbols, texts = symbols_of(parameters), {}
    for key in keys:
        variable = "p" if key == "quantile" else "x"
        with at_key(key):
            if variable in symbols:
                raise InputError("p is the probability in a quantile. Rename the parameter p.")
            text, names = _text(mapping[key]) + parts, [variable, *symbols]
            texts[key] = str(read(text, names, variable, keep_constant_pieces=key == "hazard"))
    return texts


def _build(mapping: Mapping[str, Any]) -> Family:
    for key in mapping:
        if key not in KEYS:
            raise unknown_key_error((key,), KEYS)
    name = str(mapping.get("name", "custom"))
    if not 0 < len(name.strip()) <= MAX_NAME:
        raise KeyedError(("name",), f"give a name of 1 to {MAX_NAME} characters.")
    with at_key("parameters"):
        parameters = _parameters(mapping.get("parameters"))
    texts = _canonical_formulas(mapping, parameters)
    discrete = mapping.get("discrete", "pmf" in mapping)
    if not isinstance(discrete, bool):
        raise KeyedError(("discrete",), "write true or false.")
    if not discrete and ("pmf" in mapping or lists_integers(str(mapping[next(iter(texts))]))):
        raise InputError("this is a distribution on the integers. Add the line discrete: true.")
    with at_key("support"):
        low, high = _endpoint_texts(mapping.get("support", "positive"), parameters)
        support = Support.of(_endpoint(low, parameters), _endpoint(high, parameters), discrete)
    formulas = UserFormulas(name, parameters, texts, low)
    if list(texts) == ["quantile"] and not ("support" in mapping or discrete):
        support = formulas.quantile_support()
    try:
        return formulas.family(support)
    except InputError:
        if discrete and "support" not in mapping:  # counts start at 0 or at 1
            with suppress(InputError):
                return formulas.family(Support.of(1, discrete=True))
        raise


@lru_cache(maxsize=64)
def _from_json(text: str) -> Family:
    return _build(json.loads(text)).pickled_as(_from_json, text)


def from_mapping(mapping: Mapping[str, Any]) -> Family:
    """Build and check a family. Equal mappings give the same object, and so share compiled code."""
    try:
        text = json.dumps(mapping)
    except (TypeError, ValueError):
        return _build(mapping).pickled_as(from_mapping, copy.deepcopy(dict(mapping)))
    return _from_json(text)
