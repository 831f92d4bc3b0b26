"""Sampling schemes: each turns a block of uniform numbers into a batch of samples."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from lifebayes.distributions.family import Family, X
from lifebayes.distributions.integrals import integral
from lifebayes.distributions.quantiles import invert_uniforms, quantile
from lifebayes.errors import InputError
from lifebayes.notation import Choice, parse
from lifebayes.numerics.arrays import Array, Numbers, quiet
from lifebayes.numerics.expr import symbol
from lifebayes.samples.sample import Events, Records, Sample


@dataclass(frozen=True)
class Population:
    """What is sampled. A parameter is a number, or a column with a value for each replicate."""

    family: Family
    values: Mapping[str, Numbers]

    @quiet
    def lifetimes(self, uniforms: Array) -> Array:
        if any(np.ndim(value) for value in self.values.values()):
            return quantile(self.family, self.values, np.log(uniforms), np.log1p(-uniforms))
        numbers = {name: float(value) for name, value in self.values.items()}
        return invert_uniforms(self.family, numbers, uniforms)

    @quiet
    def at_depth(self, depth: Array, tail: Records) -> Array:
        """The lifetimes with probability exp(-depth) of being passed in the given tail."""
        logs = -depth, np.log(-np.expm1(-depth))
        return quantile(self.family, self.values, *(logs if tail == "lower" else logs[::-1]))


@dataclass(frozen=True)
class Scheme:
    """A scheme at one sample size. `draw` takes `uniforms` numbers for each replicate."""

    uniforms: int
    draw: Callable[[Population, Array], Sample]
    complete: bool = False
    has_spacings: bool = True


def complete(n: int) -> Scheme:
    def draw(population: Population, u: Array) -> Sample:
        return Events(np.sort(population.lifetimes(u), axis=1)).sample()

    return Scheme(n, draw, complete=True)


def records(n: int, tail: Records) -> Scheme:
    """The tail probabilities of successive records are a product of uniforms."""

    def draw(population: Population, u: Array) -> Sample:
        return Sample.of_records(population.at_depth(-np.log(u).cumsum(1), tail), tail)

    return Scheme(n, draw, has_spacings=False)


def hybrid(n: int, failures: int, time: float) -> Scheme:
    """The test stops at the given failure or at the given time, whichever comes first."""

    def draw(population: Population, u: Array) -> Sample:
        lives = np.sort(population.lifetimes(u), axis=1)[:, :failures]
        failed = (lives <= time).astype(float)
        survived = np.zeros_like(lives)
        survived[:, -1] = n - failed.sum(1)
        return Events(np.minimum(lives, time), failed, survived).sample()

    return Scheme(n, draw)


def progressive(removals: Array) -> Scheme:
    """Normalised spacings of the cumulative hazard are exponential (Balakrishnan and Sandhu)."""
    at_risk = np.cumsum(removals[::-1] + 1)[::-1]

    def draw(population: Population, u: Array) -> Sample:
        lives = population.at_depth((-np.log(u) / at_risk).cumsum(1), "upper")
        return Events(np.ascontiguousarray(lives), None, removals[None].astype(float)).sample()

    return Scheme(len(removals), draw)


def censor(lives: Array, limits: Array) -> Events:
    """Each unit is watched until it fails or reaches its own limit."""
    time = np.minimum(lives, limits)
    order = np.argsort(time, axis=1)
    failed = np.take_along_axis(lives <= limits, order, 1).astype(float)
    return Events(np.take_along_axis(time, order, 1), failed, 1 - failed)


def random(n: int, rate: float) -> Scheme:
    """Each unit has an independent censoring time, exponential with the given rate."""

    def draw(population: Population, u: Array) -> Sample:
        return censor(population.lifetimes(u[:, :n]), -np.log(u[:, n:]) / rate).sample()

    return Scheme(2 * n, draw, has_spacings=False)


def _rate_for_share(population: Population, share: float) -> float:
    from scipy.optimize import brentq

    family, rate = population.family, symbol("censoring rate")

    def excess(log_rate: float) -> float:
        values = {**population.values, rate.name: math.exp(log_rate)}
        return 1 - float(integral(family, values, family.logpdf - rate * X)) - share

    centre = -math.log(population.lifetimes(np.array([0.5]))[0])
    return math.exp(brentq(excess, centre - 200, centre + 200))


def _positive(choice: Choice, name: str, value: float) -> float:
    if value <= 0:
        raise InputError(f"in {choice}, {name} must be above 0.")
    return value


def _failures(choice: Choice, value: object, n: int) -> int:
    """A number of failures; a fraction is a share of n, rounded to the nearest unit."""
    if not isinstance(value, float) or not (0 < value < 1 or (value >= 1 and value.is_integer())):
        raise InputError(f"in {choice}, failures must be a whole number or a share below 1.")
    count = math.floor(value * n + 0.5 + 1e-9) if value < 1 else int(value)
    if not 1 <= count <= n:
        raise InputError(
            f"{choice} asks for {count} failures of n = {n} units. "
            "Change the sample size, or give a share such as 0.8."
        )
    return count


def _removals(choice: Choice, n: int) -> Array:
    if choice.keywords or any(isinstance(value, Choice) for value in choice.positional):
        given = choice.bind(["failures", "removals"])
        m, pattern = _failures(choice, given.get("failures"), n), str(given.get("removals"))
        removed = {  # how many have been removed by each failure
            "first": np.full(m, n - m),
            "last": (np.arange(m) == m - 1) * (n - m),
            "even": np.arange(1, m + 1) * (n - m) // m,
        }
        if pattern not in removed:
            raise InputError(f"in {choice}, removals must be first, last or even.")
        return np.diff(removed[pattern], prepend=0)
    counts = [v for v in choice.positional if isinstance(v, float) and v >= 0 and v.is_integer()]
    if not counts or len(counts) < len(choice.positional):
        raise InputError("write progressive(2, 0, 3), or progressive(failures=10, removals=even).")
    if (units := len(counts) + sum(counts)) != n:
        raise InputError(
            f"{choice} accounts for {units:g} units, not n = {n}. Use that sample size, "
            "or a pattern such as progressive(failures=0.5, removals=even)."
        )
    return np.array(counts)


def _random(choice: Choice, n: int, population: Population) -> Scheme:
    if [key for key, _ in choice.keywords] != ["share"]:
        return random(n, _positive(choice, "rate", *choice.numbers(["rate"])))
    (share,) = choice.numbers(["share"])
    if not 1e-6 <= share <= 1 - 1e-6:
        raise InputError(f"in {choice}, the share censored must lie between 0 and 1.")
    return random(n, _rate_for_share(population, share))


SCHEMES = {
    "complete": (),
    "lower_records": (),
    "upper_records": (),
    "type1": ("time",),
    "type2": ("failures",),
    "hybrid": ("failures", "time"),
    "progressive": ("r1", "...", "rm"),
    "random": ("rate",),
}


def scheme(text: str, n: int, population: Population) -> Scheme:
    choice = parse(text)
    names = choice.look_up("sampling scheme", SCHEMES)
    if choice.name == "progressive":
        return progressive(_removals(choice, n))
    if choice.name == "random":
        return _random(choice, n, population)
    given = dict(zip(names, choice.numbers(names), strict=True))
    if given:
        time = _positive(choice, "time", given.get("time", math.inf))
        return hybrid(n, _failures(choice, given.get("failures", float(n)), n), time)
    if choice.name == "complete":
        return complete(n)
    return records(n, "lower" if choice.name == "lower_records" else "upper")
