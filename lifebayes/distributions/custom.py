"""A user's own distribution, from the mapping that a YAML file or a Python dict holds."""

import json
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from lifebayes.distributions import checks
from lifebayes.distributions.family import Family, X, from_formula, quantile_formula, symbols_of
from lifebayes.distributions.formula import expression
from lifebayes.distributions.mending import mended
from lifebayes.distributions.parameter import Parameter, real
from lifebayes.errors import InputError, KeyedError, at_key, excerpt, unknown
from lifebayes.notation import canonical
from lifebayes.numerics.expr import Expr
from lifebayes.numerics.functions import exp

MAX_PARAMETERS = 10
MAX_NAME = 100
DEFINING = ("cdf", "sf", "cumulative_hazard")
KEYS = ("name", "parameters", *DEFINING, "pdf", "quantile")
_RESERVED = ("x", "mean", "mttf", "median")


def _parameter(name: object, domain: object) -> Parameter:
    if not isinstance(name, str) or not re.fullmatch(
        r"[A-Za-z]([A-Za-z0-9_]{0,30}[A-Za-z0-9])?", name
    ):
        raise InputError(f"{excerpt(name)} is no name. Use ASCII letters, digits and inner _.")
    if name.lower() in _RESERVED:
        raise InputError(f"{name} has a meaning of its own. Give the parameter another name.")
    if isinstance(domain, str) and canonical(domain) in ("positive", "real"):
        return Parameter(name) if canonical(domain) == "positive" else real(name)
    try:
        low, high = map(float, domain if isinstance(domain, list | tuple) else ())
    except (TypeError, ValueError, OverflowError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"{excerpt(domain)} is no domain. Write positive, real or [low, high].")
    return Parameter(name, low, high, closed=math.isfinite(low) or math.isfinite(high))


def _parameters(given: object) -> list[Parameter]:
    if not isinstance(given, Mapping) or not 1 <= len(given) <= MAX_PARAMETERS:
        raise InputError(f"list 1 to {MAX_PARAMETERS} parameters, as in {{rate: positive}}.")
    parameters = []
    for name, domain in given.items():
        with at_key(name):
            parameters.append(_parameter(name, domain))
    if len({canonical(p.name) for p in parameters}) < len(parameters):
        raise InputError("two names differ only in case, which names ignore. Rename one.")
    return parameters


def _first_fault(family: Family, check: Callable[[dict[str, float]], str | None]) -> str | None:
    for values in checks.trial_values(family):
        if fault := check(values):
            return f"with {checks.spelled(values)}, {fault}"
    return None


def _text(mapping: Mapping[str, Any], key: str) -> str:
    if not isinstance(mapping[key], str | int | float):
        raise InputError("this must be a formula. Put it in quotes if it holds brackets or commas.")
    return " ".join(str(mapping[key]).split())


def _as_cdf(key: str, given: Expr) -> Expr:
    return given if key == "cdf" else 1 - (given if key == "sf" else exp(-given))


def _build(mapping: Mapping[str, Any]) -> Family:
    for key in mapping:
        if key not in KEYS:
            raise KeyedError((key,), str(unknown("key", key, KEYS)))
    keys = [key for key in DEFINING if key in mapping]
    if len(keys) != 1:
        raise InputError("a distribution needs exactly one of cdf, sf and cumulative_hazard.")
    key, name = keys[0], str(mapping.get("name", "custom"))
    if not 0 < len(name.strip()) <= MAX_NAME:
        raise KeyedError(("name",), f"give a name of 1 to {MAX_NAME} characters.")
    with at_key("parameters"):
        parameters = _parameters(mapping.get("parameters"))
    symbols = symbols_of(parameters) | {"x": X}
    with at_key(key):
        family = replace(from_formula(name, parameters, key, _text(mapping, key)), custom=True)
        cdf = _as_cdf(key, expression(_text(mapping, key), symbols))
        if fault := _first_fault(family, lambda values: checks.cdf_fault(family, values, cdf)):
            raise InputError(
                f"this is no distribution on x > 0: its CDF must rise from 0 to 1, but {fault}. "
                "Correct the formula, or narrow the parameters' domains."
            )
    family = mended(family, cdf)
    if "pdf" in mapping:
        with at_key("pdf"):
            pdf = expression(_text(mapping, "pdf"), symbols)
            if fault := _first_fault(family, lambda v: checks.density_fault(family, v, pdf)):
                raise InputError(
                    f"the stated density is not the derivative of the CDF: {fault}. "
                    "Correct it, or leave it out and it is derived."
                )
    if "quantile" not in mapping:
        return family
    with at_key("quantile"):
        if "p" in symbols:
            raise InputError("p is the probability in a quantile. Rename the parameter p.")
        quantile = quantile_formula(_text(mapping, "quantile"), parameters)
        if fault := _first_fault(family, lambda v: checks.quantile_fault(family, v, quantile)):
            raise InputError(
                f"the stated quantile does not invert the CDF: {fault}. "
                "Correct it, or leave it out and it is found numerically."
            )
    return replace(family, quantile=quantile)


@lru_cache(maxsize=64)
def _from_json(text: str) -> Family:
    return _build(json.loads(text))


def from_mapping(mapping: Mapping[str, Any]) -> Family:
    """Build and check a family. The same mapping gives the same object, and so the same kernels."""
    try:
        text = json.dumps(mapping)
    except (TypeError, ValueError):
        return _build(mapping)
    return _from_json(text)
