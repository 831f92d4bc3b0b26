"""Sampling schemes: each turns a block of uniform numbers into a batch of samples."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from lifebayes.distributions.checks import spelled
from lifebayes.distributions.family import Family
from lifebayes.distributions.integrals import integral
from lifebayes.distributions.quantiles import invert_rows, invert_uniforms, quantile
from lifebayes.errors import InputError
from lifebayes.expr.functions import if_negative
from lifebayes.expr.graph import symbol
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors
from lifebayes.samples.sample import LikelihoodTerm, Records, RightCensoredData, SampleBatch


@dataclass(frozen=True)
class Population:
    """What is sampled. A parameter is a number, or a column with a value for each replicate."""

    family: Family
    values: Mapping[str, Numbers]

    @ignore_fp_errors
    def lifetimes(self, uniforms: Array) -> Array:
        if any(np.ndim(value) for value in self.values.values()):
            return invert_rows(self.family, self.values, uniforms)
        numbers = {name: float(value) for name, value in self.values.items()}
        return invert_uniforms(self.family, numbers, uniforms)

    def fault(self) -> str | None:
        """Why a study cannot take these numbers as its truth, if it cannot."""
        family, values = self.family, {name: float(v) for name, v in self.values.items()}
        if any(evaluate(mirror.order, values) < 0 for mirror in family.mirrors):
            return (
                f"with {spelled(values)} the components are out of order, and their estimates "
                "would be compared with each other's truth. Exchange the two."
            )
        first, last = self.lifetimes(np.array([1e-6, 1 - 1e-6]))
        low, high = family.support.ends(values)
        if family.support.discrete:
            sound = np.isfinite(first) and (family.defective or last < 1e15)
        else:
            sound = low < first < last and (family.defective or last < high)
        cause = f"with {spelled(values)} the lifetimes lie beyond what a double can hold"
        return None if sound else f"{cause}. Choose milder values."

    @ignore_fp_errors
    def at_depth(self, depth: Array, tail: Records) -> Array:
        """The lifetimes with probability exp(-depth) of being passed in the given tail."""
        logs = -depth, np.log(-np.expm1(-depth))
        return quantile(self.family, self.values, *(logs if tail == "lower" else logs[::-1]))


@dataclass(frozen=True)
class Scheme:
    """A scheme at one sample size. `draw` takes `uniforms` numbers for each replicate."""

    uniforms: int
    draw: Callable[[Population, Array], SampleBatch]
    complete: bool = False
    has_spacings: bool = True
    right_censored: bool = True  # or complete: there are only failure times and survivors
    ranked: bool = False  # each unit has a law of its own
    records: Records | None = None
    shares: float = math.inf  # the values of the CDF that it shows, if it shows no more
    running: int = 0  # the most units that the end of the test can leave to fail next


def complete(n: int) -> Scheme:
    def draw(population: Population, u: Array) -> SampleBatch:
        return RightCensoredData(np.sort(population.lifetimes(u), axis=1)).sample()

    return Scheme(n, draw, complete=True)


def records(n: int, tail: Records) -> Scheme:
    """The tail probabilities of successive records are a product of uniforms."""

    def draw(population: Population, u: Array) -> SampleBatch:
        return SampleBatch.of_records(population.at_depth(-np.log(u).cumsum(1), tail), tail)

    return Scheme(n, draw, has_spacings=False, right_censored=False, records=tail)


def inspections(n: int, times: Array) -> Scheme:
    """Only the numbers that fail between these times are seen."""

    def draw(population: Population, u: Array) -> SampleBatch:
        ends = np.floor(times) if population.family.support.discrete else times
        cdf = np.exp(
            evaluate(population.family.on_real_line.logcdf, {**population.values, "x": ends})
        )
        failed = np.stack([(u <= share).sum(1) for share in np.atleast_2d(cdf).T[..., None]], 1)
        counts, at = np.diff(failed, prepend=0, append=n).astype(float), ends[None]
        terms = (
            LikelihoodTerm("cdf", at[:, :1], counts[:, :1].copy()),
            LikelihoodTerm("interval", at[:, :-1], counts[:, 1:-1].copy(), at[:, 1:]),
            LikelihoodTerm("sf", at[:, -1:], counts[:, -1:].copy()),
        )
        return SampleBatch(len(u), tuple(term for term in terms if term.time.size))

    return Scheme(n, draw, has_spacings=False, right_censored=False, shares=len(times), running=n)


def ranked_sample(lives: Array, size: int) -> SampleBatch:
    """From lifetimes whose ranks run 1 to `size` in each cycle. Rank i has the density
    f F^(i - 1) S^(size - i), up to a constant. Pooled, they are a sample of the law itself."""
    order = np.argsort(lives, axis=1)
    time, below = np.take_along_axis(lives, order, 1), (order % size).astype(float)
    terms = (
        LikelihoodTerm("pdf", time),
        LikelihoodTerm("cdf", time, below),
        LikelihoodTerm("sf", time, size - 1 - below),
    )
    return SampleBatch(len(time), terms, RightCensoredData(time))


def ranked_set(n: int, size: int) -> Scheme:
    """Each unit is picked from a set of its own, whose ranking is perfect."""

    def draw(population: Population, u: Array) -> SampleBatch:
        sets = np.sort(u.reshape(len(u), n, size))
        picked = sets[:, np.arange(n), np.arange(n) % size]
        return ranked_sample(population.lifetimes(picked), size)

    return Scheme(n * size, draw, complete=True, ranked=True)


def censor(lives: Array, limits: Array) -> RightCensoredData:
    """Each unit is watched until it fails or reaches its own limit."""
    time = np.minimum(lives, limits)
    order = np.argsort(time, axis=1)
    failed = np.take_along_axis(lives <= limits, order, 1).astype(float)
    return RightCensoredData(np.take_along_axis(time, order, 1), failed, 1 - failed)


def random(n: int, rate: float) -> Scheme:
    """Each unit has an independent censoring time, exponential with the given rate."""

    def draw(population: Population, u: Array) -> SampleBatch:
        limits = -np.log(u[:, n:]) / rate
        limits = np.floor(limits) if population.family.support.discrete else limits
        return censor(population.lifetimes(u[:, :n]), limits).sample()

    return Scheme(2 * n, draw, has_spacings=False)


def rate_for_share(population: Population, share: float) -> float:
    from scipy.optimize import brentq

    family, rate = population.family, symbol("censoring rate")
    watched = family.x if family.x.sign else if_negative(family.x, 0, family.x)

    def excess(log_rate: float) -> float:
        values = {**population.values, rate.name: math.exp(log_rate)}
        return 1 - float(integral(family, values, family.logpdf - rate * watched)) - share

    typical = np.abs(population.lifetimes(np.array([0.5, 0.9, 0.1, 1e-3])))
    centre = -math.log(next(iter(typical[(typical > 0) & (typical < np.inf)]), 1.0))
    # If no life is shorter than some time, a rate of 40 over that time censors them all.
    shortest = float(evaluate(family.support.low, population.values))
    rates = centre - 200, math.log(40 / shortest) if shortest > 0 else centre + 200
    least, most = (excess(log_rate) + share for log_rate in rates)
    if not least < share < most:
        raise InputError(
            f"under this law the share censored must lie between {least:.3g} and {most:.3g}."
        )
    return math.exp(brentq(excess, *rates))
