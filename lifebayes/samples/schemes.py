"""Samplers, each of which turns an array of uniform random numbers into a batch of samples.

This module has complete samples, records, inspections, ranked sets and random censoring. The
schemes with removals or a stopping rule are in `samples.censoring`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lifebayes.distributions.checks import format_parameter_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.functionals import cure_fraction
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
    """The distribution that is sampled.

    Each parameter is a number, or a column that has one value for each replicate.
    `tabulated_with` lists the true values of a study whose tables of quantiles are built together.
    """

    family: Family
    values: Mapping[str, Numbers]
    tabulated_with: Sequence[Mapping[str, float]] = ()

    @property
    @ignore_fp_errors
    def all_fail(self) -> bool:
        """Whether every unit fails in the end, so that there is no cured fraction."""
        return not np.any(cure_fraction(self.family, self.values) > 0)

    @ignore_fp_errors
    def lifetimes(self, uniforms: Array) -> Array:
        """Transform uniform numbers into lifetimes by the inverse of the CDF."""
        if any(np.ndim(value) for value in self.values.values()):
            return invert_rows(self.family, self.values, uniforms)
        numbers = {name: float(value) for name, value in self.values.items()}
        return invert_uniforms(self.family, numbers, uniforms, self.tabulated_with)

    def why_invalid(self) -> str | None:
        """Return the reason why a study cannot use these true parameter values, or None."""
        family, values = self.family, {name: float(v) for name, v in self.values.items()}
        if any(evaluate(mirror.order, values) < 0 for mirror in family.label_swaps):
            return (
                f"with {format_parameter_values(values)} the components are out of order, and "
                "their estimates "
                "would be compared with each other's truth. Exchange the two."
            )
        first, last = self.lifetimes(np.array([1e-6, 1 - 1e-6]))
        low, high = family.support.endpoints(values)
        if family.support.discrete:
            representable = np.isfinite(first) and (family.defective or last < 1e15)
        else:
            representable = low < first < last and (family.defective or last < high)
        cause = f"with {format_parameter_values(values)} the lifetimes overflow floating point"
        return None if representable else f"{cause}. Choose milder values."

    @ignore_fp_errors
    def at_cumulative_hazard(self, hazard: Array, tail: Records) -> Array:
        """Return the lifetimes at which -log S, or -log F for the lower tail, equals `hazard`."""
        logs = -hazard, np.log(-np.expm1(-hazard))
        return quantile(self.family, self.values, *(logs if tail == "lower" else logs[::-1]))


@dataclass(frozen=True)
class Scheme:
    """A sampling scheme at one sample size, with the properties that decide which methods apply.

    `draw` takes the population and a fixed count of uniform numbers for each replicate. Because the
    count is fixed, a replicate does not depend on how the replicates are divided into batches.
    """

    n_uniforms: int
    draw: Callable[[Population, Array], SampleBatch]
    complete: bool = False
    has_spacings: bool = True  # whether the product of spacings is defined
    right_censored: bool = True  # whether all times are exact or right-censored
    ranked: bool = False  # whether the units are order statistics from ranked sets
    records: Records | None = None
    # For grouped data, the number of values of the CDF on which the likelihood depends.
    n_cdf_values: float = math.inf
    # The largest number of units that can still be running when the test ends.
    max_running: int = 0


def complete(n: int) -> Scheme:
    def draw(population: Population, u: Array) -> SampleBatch:
        return RightCensoredData(np.sort(population.lifetimes(u), axis=1)).sample()

    return Scheme(n, draw, complete=True)


def records(n: int, tail: Records) -> Scheme:
    """The first n records, whose tail probabilities are cumulative products of uniform numbers."""

    def draw(population: Population, u: Array) -> SampleBatch:
        return SampleBatch.of_records(
            population.at_cumulative_hazard(-np.log(u).cumsum(1), tail), tail
        )

    return Scheme(n, draw, has_spacings=False, right_censored=False, records=tail)


def inspections(n: int, times: Array) -> Scheme:
    """Interval censoring, which records only the numbers of failures between these times."""

    def draw(population: Population, u: Array) -> SampleBatch:
        ends = np.floor(times) if population.family.support.discrete else times
        cdf = np.exp(
            evaluate(population.family.on_real_line.logcdf, {**population.values, "x": ends})
        )
        failed = np.stack(
            [(u <= probability).sum(1) for probability in np.atleast_2d(cdf).T[..., None]], 1
        )
        counts, at = np.diff(failed, prepend=0, append=n).astype(float), ends[None]
        terms = (
            LikelihoodTerm("cdf", at[:, :1], counts[:, :1].copy()),
            LikelihoodTerm("interval", at[:, :-1], counts[:, 1:-1].copy(), at[:, 1:]),
            LikelihoodTerm("sf", at[:, -1:], counts[:, -1:].copy()),
        )
        return SampleBatch(len(u), tuple(term for term in terms if term.time.size))

    return Scheme(
        n, draw, has_spacings=False, right_censored=False, n_cdf_values=len(times), max_running=n
    )


def ranked_sample(lifetimes: Array, size: int) -> SampleBatch:
    """Build a ranked set sample from lifetimes whose ranks run from 1 to `size` in each cycle.

    Rank i has the density f F^(i - 1) S^(size - i), up to a constant. The pooled lifetimes follow
    the parent distribution, so they also serve as an ordered sample.
    """
    order = np.argsort(lifetimes, axis=1)
    time, below = np.take_along_axis(lifetimes, order, 1), (order % size).astype(float)
    terms = (
        LikelihoodTerm("pdf", time),
        LikelihoodTerm("cdf", time, below),
        LikelihoodTerm("sf", time, size - 1 - below),
    )
    return SampleBatch(len(time), terms, RightCensoredData(time))


def ranked_set(n: int, size: int) -> Scheme:
    """Ranked set sampling with perfect ranking, in which each unit comes from its own set."""

    def draw(population: Population, u: Array) -> SampleBatch:
        sets = np.sort(u.reshape(len(u), n, size))
        picked = sets[:, np.arange(n), np.arange(n) % size]
        return ranked_sample(population.lifetimes(picked), size)

    return Scheme(n * size, draw, complete=True, ranked=True)


def censor(lifetimes: Array, limits: Array) -> RightCensoredData:
    """Right-censor each lifetime at its own limit, and sort each replicate by time.

    A failure comes before a unit that is censored at the same time, since that was still at risk.
    """
    time, is_failure = np.minimum(lifetimes, limits), lifetimes <= limits
    order = np.argsort(np.where(is_failure, time, np.nextafter(time, np.inf)), axis=1)
    failed = np.take_along_axis(is_failure, order, 1).astype(float)
    return RightCensoredData(np.take_along_axis(time, order, 1), failed, 1 - failed)


def random(n: int, censoring_times: Callable[[Array], Array]) -> Scheme:
    """Random censoring, by independent times that a function draws from uniform numbers."""

    def draw(population: Population, u: Array) -> SampleBatch:
        limits = censoring_times(u[:, n:])
        limits = np.floor(limits) if population.family.support.discrete else limits
        return censor(population.lifetimes(u[:, :n]), limits).sample()

    return Scheme(2 * n, draw, has_spacings=False)


def rate_for_censored_proportion(population: Population, proportion: float) -> float:
    """Solve P(C < X) = proportion for the rate of an exponential censoring time C."""
    from scipy.optimize import brentq

    family, rate = population.family, symbol("censoring rate")
    exposure = family.x if family.x.sign else if_negative(family.x, 0, family.x)

    def excess(log_rate: float) -> float:
        values = {**population.values, rate.name: math.exp(log_rate)}
        return 1 - float(integral(family, values, family.logpdf - rate * exposure)) - proportion

    typical = np.abs(population.lifetimes(np.array([0.5, 0.9, 0.1, 1e-3])))
    centre = -math.log(next(iter(typical[(typical > 0) & (typical < np.inf)]), 1.0))
    # If no life is shorter than some time, a rate of 40 over that time censors them all.
    shortest = float(evaluate(family.support.low, population.values))
    rates = centre - 200, math.log(40 / shortest) if shortest > 0 else centre + 200
    least, most = (excess(log_rate) + proportion for log_rate in rates)
    if not least < proportion < most:
        raise InputError(
            "under this distribution the proportion censored must lie between "
            f"{least:.3g} and {most:.3g}."
        )
    return math.exp(brentq(excess, *rates))
