"""A paper's list of failure times, read as the outcome of its scheme."""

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

_WRAPPERS = ("first_failure", "adaptive", "progressive_hybrid")


@dataclass(frozen=True, kw_only=True)
class SchemeObservations(Observations):
    """Data whose scheme is known, so that the bootstrap can run it again."""

    sampling: str
    on_test: int
    set_size: int = 1  # of ranked sets, whose rows are then cycle by cycle

    @property
    def description(self) -> str:
        if self.set_size > 1:
            return f"{self.sampling}, taken as ranks 1 to {self.set_size} in each cycle"
        what = "unit" if self.on_test == self.n else "group"
        return f"{self.sampling} with {pluralize(self.on_test, what)} on test"

    @property
    def is_complete(self) -> bool:
        """Ranked units are no simple random sample, which is what that word promises."""
        return self.set_size == 1 and super().is_complete

    @cached_property
    def sample(self) -> SampleBatch:
        if self.set_size > 1:
            return ranked_sample(self.left[None], self.set_size)
        return Observations(self.left, self.right, self.count, self.entry, None, self.floor).sample


def _rows(left: Array, right: Array, count: Array) -> Observations:
    used = count > 0
    return Observations(left[used], right[used], count[used], np.full(used.sum(), -np.inf))


def _times(data: Observations) -> Array:
    exact = data.kinds["pdf"]
    return np.sort(np.repeat(data.left[exact], data.count[exact].astype(np.intp)))


def _core(choice: Call) -> tuple[Call, int]:
    """The innermost scheme, and the size of a group."""
    if choice.name not in _WRAPPERS:
        return choice, 1
    given, inner = parse_scheme.inner_scheme(choice)
    core, group = _core(inner)
    return core, parse_scheme.group_size(choice, "k", given["k"]) if "k" in given else group


def _on_test(choice: Call, data: Observations, given: int | None) -> int:
    """The units, or groups, on test. Some schemes say it, as do data that list the survivors."""
    (core, group), listed = _core(choice), data.n == data.units("pdf")
    implied = None if listed else data.n // group
    if core.name == "progressive" and (removals := parse_scheme.listed_removals(core)) is not None:
        implied = int(len(removals) + removals.sum())
    elif listed and core.name in ("complete", "ranked_set"):
        implied = data.n
    elif listed and core.name == "doubly":
        unseen = core.numbers(["left", "right"])
        implied = data.n + int(sum(unseen)) if all(v.is_integer() for v in unseen) else None
    units = "groups" if group > 1 else "units"
    if implied is None and given is None:
        raise InputError(f"{choice} does not say how many {units} were on test. Add --on-test N.")
    if implied is not None and given not in (None, implied, implied * group):
        raise InputError(
            f"under {choice} these data account for {implied} {units}, and --on-test gives "
            f"{given}. Correct one, or drop --on-test."
        )
    if (n := implied or given or 0) < data.units("pdf"):
        raise InputError(f"there are more failures than the {n} {units} on test. Correct one.")
    return n


def _own_removals(choice: Call, plan: CensoringScheme, data: Observations, lives: Array) -> Array:
    """Random removals are part of the data. At a tie they go with the last of the failures."""
    if data.n == data.units("pdf") and plan.n > plan.failures:
        raise InputError(
            f"the removals of {choice} were random, so the data must hold them. Give a column "
            "of survivors beside the times, or list them, as in progressive(2, 0, 3)."
        )
    gone = data.kinds["sf"]
    at = np.maximum(np.searchsorted(lives, data.left[gone], "right") - 1, 0)
    return np.bincount(at, data.count[gone], len(lives))[None] // plan.group


def _under_plan(choice: Call, plan: CensoringScheme, data: Observations) -> Observations:
    times = _times(data)
    most, fewest = plan.failures - plan.unseen, plan.least or plan.failures - plan.unseen
    if len(times) > most or (len(times) < fewest and not plan.must_end):
        bound = "" if plan.time == np.inf else "at most " if len(times) > most else "at least "
        raise InputError(
            f"{choice} sees {bound}{pluralize(most if len(times) > most else fewest, 'failure')}, "
            f"and the data have {len(times)}. List the observed failures, and only those."
        )
    if len(late := times[plan.least :][times[plan.least :] > plan.time]):
        raise InputError(
            f"the failure at {late[0]:g} comes after {choice} has stopped. "
            "List the observed failures, and only those."
        )
    lives = np.r_[times[:1].repeat(plan.unseen), times, np.full(most - len(times), np.inf)]
    removals = None if plan.chance is None else _own_removals(choice, plan, data, lives)
    events = plan.watch(lives[None], removals)
    time, survived, seen = events.time[0], events.counts[1][0], len(times)
    return _rows(
        np.r_[-np.inf, times, time],
        np.r_[time[0], times, np.full(len(time), np.inf)],
        np.r_[plan.unseen, np.ones(seen), survived],
    )


def _inspected(choice: Call, n: int, data: Observations) -> Observations:
    """A failure counts at the first inspection that is not before it."""
    ends, failed = parse_scheme.inspection_times(choice), data.right < np.inf
    found = np.searchsorted(ends, data.right[failed])
    if (found == len(ends)).any():
        raise InputError(
            f"the failure at {data.right[failed].max():g} comes after the last inspection. "
            "List the observed failures, and only those."
        )
    counts = np.bincount(found, data.count[failed], len(ends))
    return _rows(np.r_[-np.inf, ends], np.r_[ends, np.inf], np.r_[counts, n - counts.sum()])


def _ranked(choice: Call, data: Observations) -> int:
    """The size of a set. The order of the list is all that gives the ranks, so it is checked."""
    size, order = parse_scheme.set_size(choice, data.n), "List each cycle in turn, from rank 1 up."
    if data.units("pdf") != len(data.left) or (data.count != 1).any():
        raise InputError(f"{choice} needs a plain list of times. {order}")
    places = np.argsort(np.argsort(data.left, kind="stable")) - (data.n - 1) / 2
    by_cycle = places @ (np.arange(data.n) % size)
    by_rank = places @ (np.arange(data.n) // (data.n // size))
    # In a list that runs cycle by cycle, `by_rank` has next to no trend.
    noise = np.sqrt(places @ places * (size**2 - 1) / 12)
    if by_rank - by_cycle > noise and by_rank > 2 * noise:
        raise InputError(f"the times rise through the list, as if sorted or rank by rank. {order}")
    return size


def _tally(data: Observations) -> Counter[tuple[float, float]]:
    found: Counter[tuple[float, float]] = Counter()
    left = np.where(data.kinds["cdf"], -np.inf, data.left)
    for low, high, count in zip(left.tolist(), data.right.tolist(), data.count, strict=True):
        found[low, high] += count
    return found


def _check_censoring(choice: Call, data: Observations, planned: Observations) -> None:
    """Censoring that the data hold themselves must be the scheme's."""
    own, wanted = _tally(data), _tally(planned)
    for left, right in sorted(own.keys() | wanted.keys()):
        if (has := own[left, right]) != (needs := wanted[left, right]):
            what = f"be censored at {left:g}" if right == np.inf else f"be found at {right:g}"
            raise InputError(
                f"under {choice}, {pluralize(int(needs), 'unit')} would {what}, and the data have "
                f"{has:g}. Correct the scheme, or list the failures alone."
            )


def _counted(choice: Call, failures: int) -> Call:
    """A bare type2, wrapped or not, stops at the last failure listed."""
    if choice.name == "type2" and not (choice.positional or choice.keywords):
        return Call("type2", (float(failures),))
    return choice.with_each(lambda inner: _counted(inner, failures))


def under_scheme(data: Observations, text: str, on_test: int | None) -> SchemeObservations:
    choice, size = parse(text), 1
    choice.look_up("sampling scheme", parse_scheme.SCHEMES)
    listed = data.n == data.units("pdf")
    if data.truncated:
        raise InputError(f"under {choice} every unit starts at once, and some entered late.")
    choice = _counted(choice, data.units("pdf"))
    if choice.name == "random":
        if not data.is_right_censored or on_test not in (None, data.n):
            raise InputError(f"{choice} needs a time and a status for every unit. Add them.")
        n, seen = data.n, data
    elif choice.name == "ranked_set":
        n, seen, size = _on_test(choice, data, on_test), data, _ranked(choice, data)
    else:
        n = _on_test(choice, data, on_test)
        plan = parse_scheme.plan_of(choice, n)
        seen = _under_plan(choice, plan, data) if plan else _inspected(choice, n, data)
        if not listed:
            _check_censoring(choice, data, seen)
    columns = seen.left, seen.right, seen.count, seen.entry
    return SchemeObservations(*columns, sampling=str(choice), on_test=n, set_size=size)
