"""The literature's spellings of the improper prior 1/t: `gamma(0, 0)` and `1/theta`."""

import re
from collections.abc import Mapping

from lifebayes.call_syntax import Call, canonical
from lifebayes.distributions.model import Model
from lifebayes.errors import InputError

# These names stand for whichever parameter the prior is given to.
_PLACEHOLDERS = ("theta", "t", "x")
_POWER = re.compile(r"1\s*/\s*(\w+)(?:\s*(?:\^|\*\*)\s*(\d+\.?\d*))?")
_ROOT = re.compile(r"^1\s*/\s*sqrt\s*\(\s*(\w+)\s*\)$")
_NEGATIVE_POWER = re.compile(r"^(\w+)\s*(?:\^|\*\*)\s*\(?\s*-(\d+\.?\d*)\s*\)?$")
_PRODUCT = re.compile(r"1\s*/\s*\(([\w\s*]+)\)")
_ZERO_GAMMA = re.compile(r"gamma\s*\(\s*(shape=)?0\.?0*\s*,\s*(rate=)?0\.?0*\s*\)", re.IGNORECASE)


def as_power(text: str) -> str:
    """Rewrite `1/sqrt(theta)` and `theta^-0.5` as `1/theta^0.5`, and spell out the Greek letter."""
    text = _ROOT.sub(r"1/\1^0.5", text.strip().replace("\u03b8", "theta"))
    return _NEGATIVE_POWER.sub(r"1/\1^\2", text)


def is_reciprocal(text: str) -> bool:
    """Whether the text is a reciprocal prior, which may be given without a parameter's name."""
    return any(pattern.fullmatch(as_power(text)) for pattern in (_POWER, _PRODUCT, _ZERO_GAMMA))


def by_parameter(model: Model, text: str, names: list[str]) -> Mapping[str, str]:
    """Return the prior of each of `names` under a reciprocal prior that was given for them all.

    `1/(a*b)` and `1/a` apply to the parameters that they name. `gamma(0, 0)`, and `1/theta` in a
    model without that parameter, apply to every positive parameter. The others get a flat prior.
    """
    text, known = text.strip(), {canonical(name): name for name in names}
    product, power = _PRODUCT.fullmatch(text), _POWER.fullmatch(text)
    if product:
        words = [canonical(word) for word in re.split(r"[\s*]+", product[1].strip())]
        if not set(words) <= set(known) or len(set(words)) < len(words):
            raise InputError(f"in {text}, name each of {', '.join(names)} at most once.")
        chosen = {known[word]: f"1/{known[word]}" for word in words}
    elif power and canonical(power[1]) in known:
        chosen = {known[canonical(power[1])]: text}
    elif power and canonical(power[1]) in map(canonical, model.family.names):
        raise InputError(f"the prior {text} is for {power[1]}. Give it as {power[1]}={text}.")
    else:
        chosen = {p.name: text for p in model.free if p.name in names and p.low >= 0}
    return {name: chosen.get(name, "flat") for name in names}


def improper_power(call: Call, name: str) -> tuple[str, float] | None:
    """If the call means a prior t^-k for the parameter `name`, return its label and k."""
    if power := _POWER.fullmatch(call.word):
        if canonical(power[1]) not in (canonical(name), *_PLACEHOLDERS):
            raise InputError(f"the prior of {name} cannot involve {power[1]}. Write 1/{name}.")
        k = float(power[2] or 1)
        return f"1/{name}" + (f"^{k:g}" if k != 1 else ""), k
    second = {"gamma": "rate", "inverse_gamma": "scale"}.get(call.name)
    if second is None or {key for key, _ in call.keywords} - {"shape", second}:
        return None
    given = call.bind(("shape", second))
    shape = given.get("shape")
    if given.get(second) != 0 or not isinstance(shape, float) or shape < 0:
        return None
    return str(Call(call.name, (shape, 0.0))), 1 - shape if call.name == "gamma" else 1 + shape
