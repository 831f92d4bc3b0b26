"""Parse and validate a sampling scheme such as `type2(10)` or `progressive(2, 0, 3)`.

`scheme` is the entry point. To add a censoring scheme, list its arguments in `SCHEMES`, and in
`_CENSORING_PARSERS` give a function that builds its `CensoringScheme`.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from lifebayes.call_syntax import Argument, Call, parse
from lifebayes.distributions.checks import validated_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.resolve import resolve
from lifebayes.errors import InputError
from lifebayes.numerics.arrays import Array
from lifebayes.samples import schemes
from lifebayes.samples.censoring import CensoringScheme
from lifebayes.samples.schemes import Population, Scheme

JOINT_PROGRESSIVE = "joint_progressive"

# The name of each scheme, with the names of its arguments.
SCHEMES = {
    "complete": (),
    "lower_records": (),
    "upper_records": (),
    "type1": ("time",),
    "type2": ("failures",),
    "hybrid": ("failures", "time"),
    "hybrid2": ("failures", "time"),
    "generalized_hybrid": ("least", "failures", "time"),
    "unified_hybrid": ("k", "r", "t1", "t2"),
    "doubly": ("left", "right"),
    "progressive": ("r1", "...", "rm"),
    "adaptive": ("time", "scheme"),
    "progressive_hybrid": ("time", "scheme"),
    "improved_adaptive": ("t1", "t2", "scheme"),
    JOINT_PROGRESSIVE: ("r1", "...", "rm"),
    "first_failure": ("k", "scheme"),
    "random": ("rate or distribution",),
    "inspections": ("t1", "...", "tk"),
    "ranked_set": ("size",),
}

# The schemes that take another scheme as an argument.
_WRAPPERS = tuple(name for name, arguments in SCHEMES.items() if "scheme" in arguments)

# A censoring distribution is refused if its quantile at this probability is a time that no unit
# can have. Below it, such a time will not be drawn in a study of any feasible size.
_NEGLIGIBLE_PROBABILITY = 1e-13

# The notation for a repeated removal, as in 2*3 or 2^3 for three twos.
_REPEATED_REMOVAL = re.compile(r"(\d{1,6}) *[*^] *(\d{1,6})", re.ASCII)


def _count(call: Call, name: str, value: object, n: int, fewest: int = 1) -> int:
    """Return a validated number of units. A value below 1 is a proportion of n, and is rounded."""
    if not isinstance(value, float) or value < 0 or (value > 1 and not value.is_integer()):
        raise InputError(f"in {call}, {name} must be a whole number or a proportion below 1.")
    count = math.floor(value * n + 0.5 + 1e-9) if value < 1 else int(value)
    if not fewest <= count <= n:
        raise InputError(
            f"{call} asks for {count} failures of n = {n} units. "
            "Change the sample size, or give a proportion such as 0.8."
        )
    return count


def group_size(call: Call, name: str, value: object) -> int:
    """Return the validated size of a first-failure group or a ranked set."""
    if not (isinstance(value, float) and value.is_integer() and 1 <= value <= 1000):
        raise InputError(f"in {call}, {name} must be a whole number from 1 to 1,000.")
    return int(value)


def _flatten(values: tuple[Argument, ...]) -> tuple[Argument, ...]:
    """Return the arguments, whether they were written one by one or as a single list."""
    return values[0] if len(values) == 1 and isinstance(values[0], tuple) else values


def listed_removals(call: Call) -> Array | None:
    """Return the removals of a call such as progressive(2, 0, 3), or None if it does not list them.

    `2*3` stands for three twos. Papers write four zeros both as `0*4` and as `4*0`.
    """
    given = dict(call.keywords).get("removals") if len(call.keywords) == 1 else None
    counts: list[float] = []
    for value in _flatten((given,) if isinstance(given, tuple) else call.positional):
        run = _REPEATED_REMOVAL.fullmatch(str(value)) if isinstance(value, Call) else None
        if run:
            each, times = map(int, run.groups())
            counts += [float(each)] * times if times else [0.0] * each
        elif isinstance(value, float) and value >= 0 and value.is_integer():
            counts.append(value)
        else:
            return None
    plain = not call.keywords or (isinstance(given, tuple) and not call.positional)
    return np.array(counts) if counts and plain else None


def with_removals_expanded(call: Call) -> Call:
    """List every removal, so that progressive(1*3) and progressive(1, 1, 1) compare equal."""
    counts = listed_removals(call) if call.name in ("progressive", JOINT_PROGRESSIVE) else None
    if counts is not None:
        return Call(call.name, tuple(counts.tolist()))
    return call.with_each(with_removals_expanded)


def _progressive(call: Call, n: int) -> CensoringScheme:
    """Build progressive Type II censoring from a list of removals or from a named pattern."""
    counts = listed_removals(call)
    if counts is not None:
        units = len(counts) + counts.sum()
        if units != n:
            raise InputError(
                f"{call} accounts for {units:g} units, not n = {n}. Use that sample size, "
                "or a pattern such as progressive(failures=0.5, removals=even)."
            )
        return CensoringScheme(n, len(counts), removals=counts)
    if not (call.keywords or any(isinstance(value, Call) for value in call.positional)):
        raise InputError("write progressive(2, 0, 3), or progressive(failures=10, removals=even).")
    given = call.bind(["failures", "removals"])
    pattern = given.get("removals")
    if isinstance(pattern, tuple):
        censoring = _progressive(Call(call.word, pattern), n)
        if censoring.failures != _count(call, "failures", given.get("failures"), n):
            raise InputError(f"{call} needs one removal for each failure. Drop failures=.")
        return censoring
    m = _count(call, "failures", given.get("failures"), n)
    if isinstance(pattern, Call) and pattern.name == "binomial":
        (removal_probability,) = pattern.numbers(["p"])
        if not 0 <= removal_probability <= 1:
            raise InputError(f"in {call}, p must lie between 0 and 1.")
        return CensoringScheme(n, m, removal_probability=removal_probability)
    removed = {  # how many have been removed by each failure
        "first": np.full(m, n - m),
        "middle": (np.arange(m) >= (m - 1) // 2) * (n - m),
        "last": (np.arange(m) == m - 1) * (n - m),
        "even": np.arange(1, m + 1) * (n - m) // m,
    }
    if str(pattern) not in removed:
        raise InputError(f"in {call}, removals must be first, middle, last, even or binomial(p).")
    return CensoringScheme(n, m, removals=np.diff(removed[str(pattern)], prepend=0))


def _type1_type2_or_hybrid(call: Call, n: int) -> CensoringScheme:
    """Build a scheme without removals that stops at a failure, a time, or the earlier of them."""
    names = SCHEMES[call.name]
    given = dict(zip(names, call.numbers(names), strict=True))
    failures = _count(call, "failures", given.get("failures", float(n)), n)
    min_failures = _count(call, "least", given["least"], n) if "least" in given else 0
    if min_failures > failures:
        raise InputError(f"in {call}, least exceeds failures. Exchange the two.")
    return CensoringScheme(n, failures, given.get("time", math.inf), min_failures)


def _hybrid_type2(call: Call, n: int) -> CensoringScheme:
    """Build Type II hybrid censoring, which stops at the later of a failure and a time."""
    censoring = _type1_type2_or_hybrid(call, n)
    return replace(censoring, min_failures=censoring.failures, failures=n)


def _check_rising(call: Call, t1: float, t2: float) -> None:
    if not t1 < t2:
        raise InputError(f"in {call}, t1 must be less than t2. Correct the two times.")


def _unified_hybrid(call: Call, n: int) -> CensoringScheme:
    """Build unified hybrid censoring (Balakrishnan, Rasouli and Sanjari Farsipour 2008).

    The test stops at max(x(k), min(max(x(r), t1), t2)), where x(i) is the time of failure i.
    """
    k, r, t1, t2 = call.numbers(SCHEMES[call.name])
    min_failures, failures = _count(call, "k", k, n), _count(call, "r", r, n)
    if min_failures >= failures:
        raise InputError(f"in {call} at n = {n}, k must be less than r. Correct the two counts.")
    _check_rising(call, t1, t2)
    return CensoringScheme(n, n, t2, min_failures, early_stop=(failures, t1))


def _doubly(call: Call, n: int) -> CensoringScheme:
    names = SCHEMES["doubly"]
    pairs = zip(names, call.numbers(names), strict=True)
    left, right = (_count(call, name, value, n, 0) for name, value in pairs)
    if left + right >= n:
        raise InputError(f"{call} leaves no failure of n = {n} to be seen. Use a larger sample.")
    return CensoringScheme(n, n - right, n_left_censored=left)


def inner_scheme(call: Call) -> tuple[Mapping[str, Argument], Call]:
    """Return the arguments of a scheme that wraps another, and the wrapped scheme."""
    optional = ["least"] if call.name == "progressive_hybrid" else []
    given = call.bind([*SCHEMES[call.name], *optional])
    inner = given.get("scheme", Call("complete") if call.name == "first_failure" else None)
    numbers = SCHEMES[call.name][:-1]
    if not (isinstance(inner, Call) and all(isinstance(given.get(x), float) for x in numbers)):
        raise InputError(f"write {call.name}({', '.join(numbers)}, progressive(...)), not {call}.")
    inner.look_up("sampling scheme", SCHEMES)
    if inner.name == JOINT_PROGRESSIVE:
        raise InputError(f"{inner.name} cannot stand inside {call.name}. Use it by itself.")
    return given, inner


def innermost_scheme(call: Call) -> tuple[Call, int]:
    """Return the innermost of nested schemes, and the size of a first-failure group."""
    if call.name not in _WRAPPERS:
        return call, 1
    given, inner = inner_scheme(call)
    core, group = innermost_scheme(inner)
    return core, group_size(call, "k", given["k"]) if "k" in given else group


def fixed_size(call: Call) -> int | None:
    """Return the n that a scheme implies by listing its removals, or None if it suits any n."""
    call.look_up("sampling scheme", SCHEMES)
    core = innermost_scheme(call)[0]
    if core.name not in ("progressive", JOINT_PROGRESSIVE):
        return None
    removals = listed_removals(core)
    if removals is None and core.keywords:  # as in progressive(failures=3, removals=[2, 0, 1])
        pattern = dict(core.keywords).get("removals")
        removals = listed_removals(Call(core.word, pattern)) if isinstance(pattern, tuple) else None
    return None if removals is None else int(len(removals) + removals.sum())


def _progressive_with_time(call: Call, n: int) -> CensoringScheme:
    """Build a progressive scheme with a time at which it stops or postpones its removals."""
    given, inner = inner_scheme(call)
    censoring, field = (
        censoring_scheme(inner, n),
        "adaptive_time" if call.name == "adaptive" else "time",
    )
    if not (censoring and censoring.is_progressive and getattr(censoring, field) == math.inf):
        raise InputError(f"{call.name} changes a progressive(...) scheme, and {inner} is none.")
    if "least" in given:
        censoring = replace(censoring, min_failures=_count(call, "least", given["least"], n))
        if censoring.min_failures > censoring.failures:
            raise InputError(
                f"in {call}, least exceeds the {censoring.failures} failures. Lower it."
            )
    return replace(censoring, **{field: given["time"]})  # type: ignore[arg-type]


def _improved_adaptive(call: Call, n: int) -> CensoringScheme:
    """Build improved adaptive progressive censoring (Yan, Li and Yu 2021).

    No unit is removed after the time t1, and the test stops at t2 at the latest.
    """
    given, inner = inner_scheme(call)
    t1, t2 = given["t1"], given["t2"]
    assert isinstance(t1, float) and isinstance(t2, float)
    _check_rising(call, t1, t2)
    if inner.name != "progressive":
        raise InputError(f"{call.name} changes a progressive(...) scheme, and {inner} is none.")
    return replace(_progressive(inner, n), adaptive_time=t1, time=t2)


def _first_failure(call: Call, n: int) -> CensoringScheme:
    given, inner = inner_scheme(call)
    censoring = censoring_scheme(inner, n)
    if censoring is None or censoring.n_left_censored or censoring.group_size > 1:
        raise InputError(
            f"first_failure needs the time of each group's first failure, up to a stop or a "
            f"removal, and {inner} does not give that. Use complete, type2 or progressive."
        )
    return replace(censoring, group_size=group_size(call, "k", given["k"]))


_CENSORING_PARSERS: dict[str, Callable[[Call, int], CensoringScheme]] = {
    **dict.fromkeys(
        ("complete", "type1", "type2", "hybrid", "generalized_hybrid"), _type1_type2_or_hybrid
    ),
    **dict.fromkeys(("adaptive", "progressive_hybrid"), _progressive_with_time),
    "hybrid2": _hybrid_type2,
    "doubly": _doubly,
    "unified_hybrid": _unified_hybrid,
    "progressive": _progressive,
    "improved_adaptive": _improved_adaptive,
    JOINT_PROGRESSIVE: _progressive,
    "first_failure": _first_failure,
}


def censoring_scheme(call: Call, n: int) -> CensoringScheme | None:
    """Return the censoring scheme, or None for records, ranked sets, inspections and `random`."""
    call.look_up("sampling scheme", SCHEMES)
    return _CENSORING_PARSERS[call.name](call, n) if call.name in _CENSORING_PARSERS else None


def inspection_times(call: Call) -> Array:
    given = _flatten(call.positional)
    times = np.array([value for value in given if isinstance(value, float)])
    if call.keywords or not 0 < len(times) == len(given) or (np.diff(times) <= 0).any():
        raise InputError(f"{call} needs rising times, as in inspections(1, 2, 4).")
    return times


def set_size(call: Call, n: int) -> int:
    """Return the size of a ranked set, which must divide the sample size n."""
    size = group_size(call, "size", *call.numbers(["size"]))
    if n % size:
        raise InputError(f"{call} takes whole cycles, and n = {n} is no multiple of {size}.")
    return size


def _check_above(bound: float, call: Call, name: str, value: float) -> float:
    if value <= bound:
        raise InputError(f"in {call}, {name} must be above {bound:g}.")
    return value


def _censoring_distribution(call: Call) -> Callable[[Array], Array]:
    """Return the inverse survival function of a fully specified distribution of censoring times."""
    if call.name == "uniform":
        low, high = call.numbers(["low", "high"])
        _check_above(low, call, "high", high)
        return lambda u: high - (high - low) * u
    family, values = resolve(str(call))
    if len(values) < len(family.names):
        raise InputError(
            f"the censoring distribution {call} needs a value for each of its parameters, "
            "as in random(weibull(2, 5))."
        )
    censoring = Population(family, validated_values(family, values))
    return lambda u: censoring.at_cumulative_hazard(-np.log(u), "upper")


def _exponential_rate(call: Call, population: Population) -> float:
    """Return the rate of exponential censoring: as given, or from the proportion censored."""
    if [key for key, _ in call.keywords] != ["share"]:
        return _check_above(0, call, "rate", *call.numbers(["rate"]))
    (proportion,) = call.numbers(["share"])
    if not 1e-6 <= proportion <= 1 - 1e-6:
        raise InputError(f"in {call}, the proportion censored must lie between 0 and 1.")
    return schemes.rate_for_censored_proportion(population, proportion)


def _random(call: Call, n: int, population: Population) -> Scheme:
    """Build random censoring from a distribution, an exponential rate or a proportion censored."""
    arguments = [*call.positional, *(value for _, value in call.keywords)]
    if not any(isinstance(value, Call) for value in arguments):
        rate = _exponential_rate(call, population)
        return schemes.random(n, lambda u: -np.log(u) / rate)
    distribution = call.bind(["distribution"])["distribution"]
    assert isinstance(distribution, Call)
    censoring_times, support = _censoring_distribution(distribution), population.family.support
    (earliest,) = censoring_times(np.array([1 - _NEGLIGIBLE_PROBABILITY]))
    if support.outer_bounds[0] == 0 and (earliest < 0 or (earliest == 0 and not support.discrete)):
        raise InputError(
            f"{distribution} can censor a unit at a time that is not positive. Use a distribution "
            "of positive times, such as weibull(2, 5) or uniform(0, 5)."
        )
    return schemes.random(n, censoring_times)


def _inspections(call: Call, n: int, family: Family) -> Scheme:
    times, (low, high) = inspection_times(call), family.support.outer_bounds
    if family.support.discrete and (times % 1).any():
        raise InputError(f"{family.name} is discrete, so {call} needs whole times.")
    if times[-1] >= high:
        raise InputError(f"in {call}, every unit has failed by {high:g}. Drop that time.")
    _check_above(low - family.support.discrete, call, "the first time", times[0])
    return schemes.inspections(n, times)


def why_not_applicable(call: Call, n: int, family: Family, *, all_fail: bool) -> str | None:
    """Return the reason why the family cannot be sampled under this scheme, or None.

    `all_fail` says whether every unit fails in the end, which can depend on the parameters.
    """
    censoring = censoring_scheme(call, n)
    always_ends = censoring.always_ends if censoring else call.name in ("random", "inspections")
    if not (all_fail or always_ends):
        return (
            f"under {family.name} some units never fail, so {call.name} might never end. "
            "Use a scheme that stops at a time, such as type1(time), or random(rate)."
        )
    if family.support.discrete and call.name.endswith(("records", "ranked_set")):
        what = "ranked sets" if call.name == "ranked_set" else "records"
        return f"{what} need a continuous distribution, and {family.name} is discrete."
    return None


def scheme(text: str, n: int, population: Population) -> Scheme:
    """Return the sampler that `text` describes, for samples of n units from the population."""
    call, family = parse(text), population.family
    if call.name == JOINT_PROGRESSIVE:
        raise InputError(
            f"{call.name} puts several groups on one test. Name their column with by, and give "
            "the scheme to the whole study. For one sample, use progressive."
        )
    if reason := why_not_applicable(call, n, family, all_fail=population.all_fail):
        raise InputError(reason)
    censoring = censoring_scheme(call, n)
    if censoring and call.name != "complete":
        support = family.support
        _check_above(
            support.outer_bounds[0] - support.discrete,
            call,
            "time",
            min(censoring.time, censoring.adaptive_time),
        )
        return censoring.scheme(discrete=support.discrete)
    if call.name == "random":
        return _random(call, n, population)
    if call.name == "inspections":
        return _inspections(call, n, family)
    if call.name == "ranked_set":
        return schemes.ranked_set(n, set_size(call, n))
    call.numbers([])
    if call.name == "complete":
        return schemes.complete(n)
    return schemes.records(n, "lower" if call.name == "lower_records" else "upper")
