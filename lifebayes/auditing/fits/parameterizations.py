"""Other parameterisations in which a paper may print its estimates."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from lifebayes.auditing.cells import Finding
from lifebayes.auditing.fits.fitted import Point
from lifebayes.auditing.studies.explanations import PARAMETERS, RECIPROCAL
from lifebayes.distributions.model import Model

LOST_SIGN = Finding(
    "parameter_without_sign", "A parameter has the opposite sign.", cause="misprint"
)
POWER = Finding(
    "other_parameterisation",
    "A parameter is printed as a power of ours, such as a variance for a standard deviation, or "
    "scale^-shape for a scale.",
    cause="convention",
)

Change = Callable[[Point], Point]


@dataclass(frozen=True)
class Parameterization:
    """A one-to-one change of parameters, with the finding that reports it.

    `write` maps our parameters to the printed ones, and `read` is its inverse. The default is the
    identity, which has no finding.
    """

    finding: Finding | None = None
    write: Change = dict
    read: Change = dict

    def then(self, other: "Parameterization") -> "Parameterization":
        """Return the composition that applies this change first and `other` second."""
        return Parameterization(
            other.finding,
            lambda point: other.write(self.write(point)),
            lambda point: self.read(other.read(point)),
        )


def _raised(name: str, power: Callable[[Point], float], direction: int, point: Point) -> Point:
    """Raise one parameter to a power (`direction` 1) or take that root (`direction` -1)."""
    try:
        return {**point, name: math.pow(point[name], power(point) ** direction)}
    except (ArithmeticError, ValueError):
        return {**point, name: math.nan}


def _power(finding: Finding, name: str, power: Callable[[Point], float]) -> Parameterization:
    return Parameterization(
        finding, partial(_raised, name, power, 1), partial(_raised, name, power, -1)
    )


def _involution(finding: Finding, change: Change) -> Parameterization:
    return Parameterization(finding, change, change)


def sign_changes(model: Model) -> list[Parameterization]:
    """Return the identity, and a change of sign for each parameter that may be negative."""

    def negated(name: str, point: Point) -> Point:
        return {**point, name: -point[name]}

    signed = [p.name for p in model.free if p.low < 0]
    return [
        Parameterization(),
        *(_involution(LOST_SIGN, partial(negated, name)) for name in signed),
    ]


def _reciprocals(model: Model) -> list[Parameterization]:
    return [_power(RECIPROCAL, p.name, lambda _: -1) for p in model.free if p.domain == "positive"]


def _powers(model: Model) -> list[Parameterization]:
    positive = [p.name for p in model.free if p.domain == "positive"]
    powers = [_power(POWER, name, lambda _: 2) for name in positive]
    if {"shape", "scale"} <= set(positive):
        powers.append(_power(POWER, "scale", lambda point: -point["shape"]))
        powers.append(_power(POWER, "scale", lambda point: point["shape"]))
    return powers


def single_changes(model: Model) -> list[Parameterization]:
    """Return the identity, and each parameterisation that changes one parameter."""
    return sign_changes(model) + _reciprocals(model) + _powers(model)


def all_parameterizations(model: Model) -> Iterator[Parameterization]:
    """Yield every parameterisation that we try, starting with the identity and the simplest."""

    def exchanged(a: str, b: str, point: Point) -> Point:
        return {**point, a: point[b], b: point[a]}

    singles = sign_changes(model) + _reciprocals(model)
    yield from singles
    for single, pair in itertools.product(singles, itertools.combinations(model.names, 2)):
        yield single.then(_involution(PARAMETERS, partial(exchanged, *pair)))
    yield from _powers(model)
