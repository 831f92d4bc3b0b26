"""Complete a list of failure times with the censored units that its sampling scheme implies.

Papers often print only the observed failures and name the scheme. `under_scheme` checks that the
two agree, and returns the full data set.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifebayes.call_syntax import Call, parse
from lifebayes.errors import InputError, pluralize
from lifebayes.numerics.arrays import Array
from lifebayes.samples import parse_scheme
from lifebayes.samples.censoring import CensoringScheme
from lifebayes.samples.observations import Observations
from lifebayes.samples.sample import SampleBatch
from lifebayes.samples.schemes import ranked_sample


@dataclass(frozen=True, kw_only=True)
class SchemeObservations(Observations):
    """Data with a known sampling scheme, which the parametric bootstrap simulates again."""

    sampling: str
    on_test: int
    set_size: int = 1  # above 1 for a ranked set sample, whose rows are listed cycle by cycle

    @property
    def description(self) -> str:
        if self.set_size > 1:
            return f"{self.sampling}, taken as ranks 1 to {self.set_size} in each cycle"
        what = "unit" if self.on_test == self.n else "group"
        return f"{self.sampling} with {pluralize(self.on_test, what)} on test"

    @property
    def is_complete(self) -> bool:
        """Whether this is an uncensored simple random sample, which a ranked set sample is not."""
        return self.set_size == 1 and super().is_complete

    @cached_property
    def sample(self) -> SampleBatch:
        if self.set_size > 1:
            return ranked_sample(self.left[None], self.set_size)
        return Observations(self.left, self.right, self.count, self.entry, None, self.floor).sample


def _untruncated(left: Array, right: Array, count: Array) -> Observations:
    """Build observations without truncation, leaving out the rows that have no units."""
    used = count > 0
    return Observations(left[used], right[used], count[used], np.full(used.sum(), -np.inf))


def _failure_times(data: Observations) -> Array:
    exact = data.kinds["pdf"]
    return np.sort(np.repeat(data.left[exact], data.count[exact].astype(np.intp)))


def _number_on_test(call: Call, data: Observations, given: int | None) -> int:
    """Return the number of units, or groups, on test.

    Some schemes imply it, and so do data that list the censored units. Otherwise the user must give
    it.
    """
    (core, group), only_failures = parse_scheme.innermost_scheme(call), data.n == data.units("pdf")
    implied = None if only_failures else data.n // group
    if fixed := parse_scheme.fixed_size(call):
        implied = fixed
    elif only_failures and core.name in ("complete", "ranked_set"):
        implied = data.n
    elif only_failures and core.name == "doubly":
        n_left_censored = core.numbers(["left", "right"])
        implied = (
            data.n + int(sum(n_left_censored))
            if all(v.is_integer() for v in n_left_censored)
            else None
        )
    units = "groups" if group > 1 else "units"
    if implied is None and given is None:
        raise InputError(f"{call} does not say how many {units} were on test. Add --on-test N.")
    if implied is not None and given not in (None, implied, implied * group):
        raise InputError(
            f"under {call} these data account for {implied} {units}, and --on-test gives "
            f"{given}. Correct one, or drop --on-test."
        )
    n = implied or given or 0
    if n < data.units("pdf"):
        raise InputError(f"there are more failures than the {n} {units} on test. Correct one.")
    return n


def _observed_removals(
    call: Call, censoring: CensoringScheme, data: Observations, lifetimes: Array
) -> Array:
    """Read random removals (1, failures) from the censored units in the data.

    Units that are censored at the time of tied failures are assigned to the last of those failures.
    """
    if data.n == data.units("pdf") and censoring.n > censoring.failures:
        raise InputError(
            f"the removals of {call} were random, so the data must hold them. Give a column "
            "of censored units beside the times, or list the removals, as in progressive(2, 0, 3)."
        )
    gone = data.kinds["sf"]
    at = np.maximum(np.searchsorted(lifetimes, data.left[gone], "right") - 1, 0)
    return np.bincount(at, data.count[gone], len(lifetimes))[None] // censoring.group_size


def _apply_censoring(call: Call, censoring: CensoringScheme, data: Observations) -> Observations:
    """Check the failures against a censoring scheme, and add the units that it censors."""
    times = _failure_times(data)
    most, fewest = (
        censoring.failures - censoring.n_left_censored,
        censoring.min_failures or censoring.failures - censoring.n_left_censored,
    )
    if len(times) > most or (len(times) < fewest and not censoring.always_ends):
        bound = ""
        if censoring.time < np.inf:
            bound = "at most " if len(times) > most else "at least "
        raise InputError(
            f"{call} sees {bound}{pluralize(most if len(times) > most else fewest, 'failure')}, "
            f"and the data have {len(times)}. List the observed failures, and only those."
        )
    lifetimes = np.r_[
        times[:1].repeat(censoring.n_left_censored), times, np.full(most - len(times), np.inf)
    ]
    beyond_minimum = times[censoring.min_failures :]
    late = beyond_minimum[beyond_minimum > censoring.time_limit(lifetimes[None])[0]]
    if len(late):
        raise InputError(
            f"the failure at {late[0]:g} comes after {call} has stopped. "
            "List the observed failures, and only those."
        )
    removals = (
        None
        if censoring.removal_probability is None
        else _observed_removals(call, censoring, data, lifetimes)
    )
    events = censoring.observe(lifetimes[None], removals)
    time, survived, n_failures = events.time[0], events.counts[1][0], len(times)
    return _untruncated(
        np.r_[-np.inf, times, time],
        np.r_[time[0], times, np.full(len(time), np.inf)],
        np.r_[censoring.n_left_censored, np.ones(n_failures), survived],
    )


def _apply_inspections(call: Call, n: int, data: Observations) -> Observations:
    """Group the failures into inspection intervals, each of which includes its upper limit."""
    ends, failed = parse_scheme.inspection_times(call), data.right < np.inf
    found = np.searchsorted(ends, data.right[failed])
    if (found == len(ends)).any():
        raise InputError(
            f"the failure at {data.right[failed].max():g} comes after the last inspection. "
            "List the observed failures, and only those."
        )
    counts = np.bincount(found, data.count[failed], len(ends))
    return _untruncated(np.r_[-np.inf, ends], np.r_[ends, np.inf], np.r_[counts, n - counts.sum()])


def _check_ranked_order(call: Call, data: Observations) -> int:
    """Check that a ranked set sample is listed cycle by cycle, and return the size of a set.

    Only the order of the list gives the ranks. So the times are correlated with the ranks that two
    orders would imply, cycle by cycle and rank by rank. The list is refused if the second fits
    clearly better.
    """
    size, order = parse_scheme.set_size(call, data.n), "List each cycle in turn, from rank 1 up."
    if data.units("pdf") != len(data.left) or (data.count != 1).any():
        raise InputError(f"{call} needs a plain list of times. {order}")
    centred_ranks = np.argsort(np.argsort(data.left, kind="stable")) - (data.n - 1) / 2
    by_cycle = centred_ranks @ (np.arange(data.n) % size)
    by_rank = centred_ranks @ (np.arange(data.n) // (data.n // size))
    # This is the standard error of either statistic if the list is in random order.
    standard_error = np.sqrt(centred_ranks @ centred_ranks * (size**2 - 1) / 12)
    if by_rank - by_cycle > standard_error and by_rank > 2 * standard_error:
        raise InputError(f"the times rise through the list, as if sorted or rank by rank. {order}")
    return size


def _counts_by_interval(data: Observations) -> Counter[tuple[float, float]]:
    found: Counter[tuple[float, float]] = Counter()
    left = np.where(data.kinds["cdf"], -np.inf, data.left)
    for low, high, count in zip(left.tolist(), data.right.tolist(), data.count, strict=True):
        found[low, high] += count
    return found


def _check_censoring(call: Call, data: Observations, expected: Observations) -> None:
    """Raise an error if the censored units in the data are not those that the scheme implies."""
    own, wanted = _counts_by_interval(data), _counts_by_interval(expected)
    for left, right in sorted(own.keys() | wanted.keys()):
        has, needs = own[left, right], wanted[left, right]
        if has != needs:
            what = f"be censored at {left:g}" if right == np.inf else f"be found at {right:g}"
            raise InputError(
                f"under {call}, {pluralize(int(needs), 'unit')} would {what}, and the data have "
                f"{has:g}. Correct the scheme, or list the failures alone."
            )


def _with_default_failures(call: Call, failures: int) -> Call:
    """Make a `type2` without arguments, nested or not, stop at the last failure listed."""
    if call.name == "type2" and not (call.positional or call.keywords):
        return Call("type2", (float(failures),))
    return call.with_each(lambda inner: _with_default_failures(inner, failures))


def under_scheme(data: Observations, text: str, on_test: int | None) -> SchemeObservations:
    """Return the data as observed under the scheme `text`, or raise an error if they contradict it.

    `on_test` is the number of units or groups on test, if the user gave it.
    """
    call, size = parse(text), 1
    call.look_up("sampling scheme", parse_scheme.SCHEMES)
    only_failures = data.n == data.units("pdf")
    if data.right_truncated:
        raise InputError(f"{call} does not describe right-truncated data. Drop --sampling.")
    if data.truncated:
        raise InputError(f"under {call} every unit starts at once, and some entered late.")
    if call.name == parse_scheme.JOINT_PROGRESSIVE:
        raise InputError(
            f"{call.name} does not determine how many units were removed from each group. List "
            "those as censored units in the data, and give --by in place of --sampling."
        )
    call = _with_default_failures(call, data.units("pdf"))
    if call.name == "random":
        if not data.is_right_censored or on_test not in (None, data.n):
            raise InputError(f"{call} needs a time and a status for every unit. Add them.")
        n, observed = data.n, data
    elif call.name == "ranked_set":
        n, observed, size = (
            _number_on_test(call, data, on_test),
            data,
            _check_ranked_order(call, data),
        )
    else:
        n = _number_on_test(call, data, on_test)
        censoring = parse_scheme.censoring_scheme(call, n)
        observed = (
            _apply_censoring(call, censoring, data)
            if censoring
            else _apply_inspections(call, n, data)
        )
        if not only_failures:
            _check_censoring(call, data, observed)
    columns = observed.left, observed.right, observed.count, observed.entry
    return SchemeObservations(*columns, sampling=str(call), on_test=n, set_size=size)
