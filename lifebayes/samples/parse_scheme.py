"""From the words of a sampling scheme to the scheme."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from lifebayes.call_syntax import Argument, Call, parse
from lifebayes.distributions.family import Family
from lifebayes.errors import InputError
from lifebayes.numerics.arrays import Array
from lifebayes.samples import schemes
from lifebayes.samples.censoring import CensoringScheme
from lifebayes.samples.schemes import Population, Scheme

SCHEMES = {
    "complete": (),
    "lower_records": (),
    "upper_records": (),
    "type1": ("time",),
    "type2": ("failures",),
    "hybrid": ("failures", "time"),
    "hybrid2": ("failures", "time"),
    "generalized_hybrid": ("least", "failures", "time"),
    "doubly": ("left", "right"),
    "progressive": ("r1", "...", "rm"),
    "adaptive": ("time", "scheme"),
    "progressive_hybrid": ("time", "scheme"),
    "first_failure": ("k", "scheme"),
    "random": ("rate",),
    "inspections": ("t1", "...", "tk"),
    "ranked_set": ("size",),
}

_RUN = re.compile(r"(\d{1,6}) *[*^] *(\d{1,6})", re.ASCII)


def _count(choice: Call, name: str, value: object, n: int, fewest: int = 1) -> int:
    """A number of units; a fraction is a share of n, rounded to the nearest unit."""
    if not isinstance(value, float) or value < 0 or (value > 1 and not value.is_integer()):
        raise InputError(f"in {choice}, {name} must be a whole number or a share below 1.")
    count = math.floor(value * n + 0.5 + 1e-9) if value < 1 else int(value)
    if not fewest <= count <= n:
        raise InputError(
            f"{choice} asks for {count} failures of n = {n} units. "
            "Change the sample size, or give a share such as 0.8."
        )
    return count


def group_size(choice: Call, name: str, value: object) -> int:
    if not (isinstance(value, float) and value.is_integer() and 1 <= value <= 1000):
        raise InputError(f"in {choice}, {name} must be a whole number from 1 to 1,000.")
    return int(value)


def _spread(values: tuple[Argument, ...]) -> tuple[Argument, ...]:
    """Arguments, whether or not they were typed as one list."""
    return values[0] if len(values) == 1 and isinstance(values[0], tuple) else values


def listed_removals(choice: Call) -> Array | None:
    """The removals of progressive(2, 0, 3), if they are listed. 0*4 and 4*0 are four zeros."""
    given = dict(choice.keywords).get("removals") if len(choice.keywords) == 1 else None
    counts: list[float] = []
    for value in _spread((given,) if isinstance(given, tuple) else choice.positional):
        if isinstance(value, Call) and (run := _RUN.fullmatch(str(value))):
            each, times = map(int, run.groups())
            counts += [float(each)] * times if times else [0.0] * each
        elif isinstance(value, float) and value >= 0 and value.is_integer():
            counts.append(value)
        else:
            return None
    plain = not choice.keywords or (isinstance(given, tuple) and not choice.positional)
    return np.array(counts) if counts and plain else None


def written_out(choice: Call) -> Call:
    """With each removal listed, so that progressive(1*3) and progressive(1, 1, 1) are equal."""
    if choice.name == "progressive" and (counts := listed_removals(choice)) is not None:
        return Call(choice.name, tuple(counts.tolist()))
    return choice.with_each(written_out)


def _progressive(choice: Call, n: int) -> CensoringScheme:
    if (counts := listed_removals(choice)) is not None:
        if (units := len(counts) + counts.sum()) != n:
            raise InputError(
                f"{choice} accounts for {units:g} units, not n = {n}. Use that sample size, "
                "or a pattern such as progressive(failures=0.5, removals=even)."
            )
        return CensoringScheme(n, len(counts), removals=counts)
    if not (choice.keywords or any(isinstance(value, Call) for value in choice.positional)):
        raise InputError("write progressive(2, 0, 3), or progressive(failures=10, removals=even).")
    given = choice.bind(["failures", "removals"])
    pattern = given.get("removals")
    if isinstance(pattern, tuple):
        plan = _progressive(Call(choice.word, pattern), n)
        if plan.failures != _count(choice, "failures", given.get("failures"), n):
            raise InputError(f"{choice} needs one removal for each failure. Drop failures=.")
        return plan
    m = _count(choice, "failures", given.get("failures"), n)
    if isinstance(pattern, Call) and pattern.name == "binomial":
        (chance,) = pattern.numbers(["p"])
        if not 0 <= chance <= 1:
            raise InputError(f"in {choice}, p must lie between 0 and 1.")
        return CensoringScheme(n, m, chance=chance)
    removed = {  # how many have been removed by each failure
        "first": np.full(m, n - m),
        "middle": (np.arange(m) >= (m - 1) // 2) * (n - m),
        "last": (np.arange(m) == m - 1) * (n - m),
        "even": np.arange(1, m + 1) * (n - m) // m,
    }
    if str(pattern) not in removed:
        raise InputError(f"in {choice}, removals must be first, middle, last, even or binomial(p).")
    return CensoringScheme(n, m, removals=np.diff(removed[str(pattern)], prepend=0))


def _stopped(choice: Call, n: int) -> CensoringScheme:
    names = SCHEMES[choice.name]
    given = dict(zip(names, choice.numbers(names), strict=True))
    failures = _count(choice, "failures", given.get("failures", float(n)), n)
    least = _count(choice, "least", given["least"], n) if "least" in given else 0
    if least > failures:
        raise InputError(f"in {choice}, least exceeds failures. Exchange the two.")
    return CensoringScheme(n, failures, given.get("time", math.inf), least)


def _later(choice: Call, n: int) -> CensoringScheme:
    plan = _stopped(choice, n)
    return replace(plan, least=plan.failures, failures=n)


def _doubly(choice: Call, n: int) -> CensoringScheme:
    names = SCHEMES["doubly"]
    pairs = zip(names, choice.numbers(names), strict=True)
    left, right = (_count(choice, name, value, n, 0) for name, value in pairs)
    if left + right >= n:
        raise InputError(f"{choice} leaves no failure of n = {n} to be seen. Use a larger sample.")
    return CensoringScheme(n, n - right, unseen=left)


def inner_scheme(choice: Call) -> tuple[Mapping[str, Argument], Call]:
    """The arguments of a scheme that wraps another, and that other."""
    optional = ["least"] * (choice.name == "progressive_hybrid")
    given = choice.bind([*SCHEMES[choice.name], *optional])
    inner = given.get("scheme", Call("complete") if choice.name == "first_failure" else None)
    first = SCHEMES[choice.name][0]
    if not (isinstance(inner, Call) and isinstance(given.get(first), float)):
        raise InputError(f"write {choice.name}({first}, progressive(...)), not {choice}.")
    inner.look_up("sampling scheme", SCHEMES)
    return given, inner


def _timed(choice: Call, n: int) -> CensoringScheme:
    """A progressive test with a time at which it stops, or at which its removals pause."""
    given, inner = inner_scheme(choice)
    plan, field = plan_of(inner, n), "pause" if choice.name == "adaptive" else "time"
    if not (plan and plan.is_progressive and getattr(plan, field) == math.inf):
        raise InputError(f"{choice.name} changes a progressive(...) scheme, and {inner} is none.")
    if "least" in given:
        plan = replace(plan, least=_count(choice, "least", given["least"], n))
        if plan.least > plan.failures:
            raise InputError(f"in {choice}, least exceeds the {plan.failures} failures. Lower it.")
    return replace(plan, **{field: given["time"]})  # type: ignore[arg-type]


def _first_failure(choice: Call, n: int) -> CensoringScheme:
    given, inner = inner_scheme(choice)
    if not (plan := plan_of(inner, n)) or plan.unseen or plan.group > 1:
        raise InputError(
            f"first_failure needs the time of each group's first failure, up to a stop or a "
            f"removal, and {inner} does not give that. Use complete, type2 or progressive."
        )
    return replace(plan, group=group_size(choice, "k", given["k"]))


_PLANS: dict[str, Callable[[Call, int], CensoringScheme]] = {
    **dict.fromkeys(("complete", "type1", "type2", "hybrid", "generalized_hybrid"), _stopped),
    **dict.fromkeys(("adaptive", "progressive_hybrid"), _timed),
    "hybrid2": _later,
    "doubly": _doubly,
    "progressive": _progressive,
    "first_failure": _first_failure,
}


def plan_of(choice: Call, n: int) -> CensoringScheme | None:
    """None for a scheme that is no plan of removals and a stop."""
    choice.look_up("sampling scheme", SCHEMES)
    return _PLANS[choice.name](choice, n) if choice.name in _PLANS else None


def inspection_times(choice: Call) -> Array:
    given = _spread(choice.positional)
    times = np.array([value for value in given if isinstance(value, float)])
    if choice.keywords or not 0 < len(times) == len(given) or (np.diff(times) <= 0).any():
        raise InputError(f"{choice} needs rising times, as in inspections(1, 2, 4).")
    return times


def set_size(choice: Call, n: int) -> int:
    size = group_size(choice, "size", *choice.numbers(["size"]))
    if n % size:
        raise InputError(f"{choice} takes whole cycles, and n = {n} is no multiple of {size}.")
    return size


def _above(least: float, choice: Call, name: str, value: float) -> float:
    if value <= least:
        raise InputError(f"in {choice}, {name} must be above {least:g}.")
    return value


def _random(choice: Call, n: int, population: Population) -> Scheme:
    if [key for key, _ in choice.keywords] != ["share"]:
        return schemes.random(n, _above(0, choice, "rate", *choice.numbers(["rate"])))
    (share,) = choice.numbers(["share"])
    if not 1e-6 <= share <= 1 - 1e-6:
        raise InputError(f"in {choice}, the share censored must lie between 0 and 1.")
    return schemes.random(n, schemes.rate_for_share(population, share))


def _inspections(choice: Call, n: int, family: Family) -> Scheme:
    times, (low, high) = inspection_times(choice), family.support.outer_bounds
    if family.support.discrete and (times % 1).any():
        raise InputError(f"{family.name} is discrete, so {choice} needs whole times.")
    if times[-1] >= high:
        raise InputError(f"in {choice}, every unit has failed by {high:g}. Drop that time.")
    _above(low - family.support.discrete, choice, "the first time", times[0])
    return schemes.inspections(n, times)


def objection(choice: Call, n: int, family: Family) -> str | None:
    """Why a family cannot be sampled under a scheme, if it cannot."""
    plan = plan_of(choice, n)
    if family.defective and not (
        plan.must_end if plan else choice.name in ("random", "inspections")
    ):
        return (
            f"under {family.name} some units never fail, so {choice.name} might never end. "
            "Use a scheme that stops at a time, such as type1(time), or random(rate)."
        )
    if family.support.discrete and choice.name.endswith(("records", "ranked_set")):
        what = "ranked sets" if choice.name == "ranked_set" else "records"
        return f"{what} need a continuous law, and {family.name} is discrete."
    return None


def scheme(text: str, n: int, population: Population) -> Scheme:
    choice, family = parse(text), population.family
    if reason := objection(choice, n, family):
        raise InputError(reason)
    if (plan := plan_of(choice, n)) and choice.name != "complete":
        support = family.support
        _above(
            support.outer_bounds[0] - support.discrete, choice, "time", min(plan.time, plan.pause)
        )
        return plan.scheme(discrete=support.discrete)
    if choice.name == "random":
        return _random(choice, n, population)
    if choice.name == "inspections":
        return _inspections(choice, n, family)
    if choice.name == "ranked_set":
        return schemes.ranked_set(n, set_size(choice, n))
    choice.numbers([])
    if choice.name == "complete":
        return schemes.complete(n)
    return schemes.records(n, "lower" if choice.name == "lower_records" else "upper")
