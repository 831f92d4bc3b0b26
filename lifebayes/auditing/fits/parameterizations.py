"""Other ways to write down the same point of a model."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from lifebayes.auditing.cells import Finding
from lifebayes.auditing.fits.fitted import Point
from lifebayes.auditing.studies.explanations import PARAMETERS, RECIPROCAL
from lifebayes.distributions.model import Model

LOST_SIGN = Finding("parameter_without_sign", "A parameter has the opposite sign.")
POWER = Finding(
    "other_parameterisation",
    "A parameter is printed as a power of ours, such as a variance for a standard deviation, or "
    "scale^-shape for a scale.",
)

Change = Callable[[Point], Point]


@dataclass(frozen=True)
class Parameterization:
    """`write` gives the printed numbers from the parameters, and `read` undoes it."""

    finding: Finding | None = None
    write: Change = dict
    read: Change = dict

    def then(self, other: "Parameterization") -> "Parameterization":
        return Parameterization(
            other.finding,
            lambda point: other.write(self.write(point)),
            lambda point: self.read(other.read(point)),
        )


def _raised(name: str, power: Callable[[Point], float], side: int, point: Point) -> Point:
    try:
        return {**point, name: math.pow(point[name], power(point) ** side)}
    except (ArithmeticError, ValueError):
        return {**point, name: math.nan}


def _power(finding: Finding, name: str, power: Callable[[Point], float]) -> Parameterization:
    return Parameterization(
        finding, partial(_raised, name, power, 1), partial(_raised, name, power, -1)
    )


def _own_inverse(finding: Finding, change: Change) -> Parameterization:
    return Parameterization(finding, change, change)


def plain_spellings(model: Model) -> list[Parameterization]:
    """As the family has it, and with a sign lost."""

    def negated(name: str, point: Point) -> Point:
        return {**point, name: -point[name]}

    signed = [p.name for p in model.free if p.low < 0]
    return [
        Parameterization(),
        *(_own_inverse(LOST_SIGN, partial(negated, name)) for name in signed),
    ]


def spellings(model: Model) -> Iterator[Parameterization]:
    """The simplest first."""

    def exchanged(a: str, b: str, point: Point) -> Point:
        return {**point, a: point[b], b: point[a]}

    positive = [p.name for p in model.free if p.domain == "positive"]
    singles = plain_spellings(model) + [_power(RECIPROCAL, name, lambda _: -1) for name in positive]
    yield from singles
    for single, pair in itertools.product(singles, itertools.combinations(model.names, 2)):
        yield single.then(_own_inverse(PARAMETERS, partial(exchanged, *pair)))
    for name in positive:
        yield _power(POWER, name, lambda _: 2)
    if {"shape", "scale"} <= set(positive):
        yield _power(POWER, "scale", lambda point: -point["shape"])
        yield _power(POWER, "scale", lambda point: point["shape"])
