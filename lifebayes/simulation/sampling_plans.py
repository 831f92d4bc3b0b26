"""The pairs of sampling scheme and sample size at which a study is run.

The keys `sampling` and `sample_sizes` are crossed, except that a scheme which fixes n, such as
progressive(10, 0*14), runs at that n alone. The key `designs` lists further pairs one by one.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from lifebayes.call_syntax import as_list, parse
from lifebayes.errors import InputError, KeyedError, at_key
from lifebayes.samples.parse_scheme import JOINT_PROGRESSIVE, censoring_scheme, fixed_size

Sizes = tuple[int, ...]  # the number of units at each test condition
# For each test condition, its own scheme, or None if it has the study's. A study of one sample
# has a single condition.
ConditionSchemes = Sequence[str | None]


@dataclass(frozen=True)
class SamplingPlan:
    """A scheme with its sample sizes. `keys` is its place in the config, for error messages."""

    sampling: str
    sizes: Sizes
    keys: tuple[object, ...] = field(compare=False)


def size_label(sizes: Sizes) -> int | str:
    """Write sample sizes as one number if they are equal, and otherwise as in "(10, 20)"."""
    return sizes[0] if len(set(sizes)) == 1 else f"({', '.join(map(str, sizes))})"


def _expanded_sizes(given: Sequence[int | list[int]], n_conditions: int) -> list[Sizes]:
    """Read a list of sample sizes. A single number applies to every condition."""
    sizes = [tuple(n) if isinstance(n, list) else (n,) for n in given]
    if any(len(size) not in (1, n_conditions) for size in sizes):
        raise InputError(f"a list of sizes needs one for each of the {n_conditions} conditions.")
    return list(dict.fromkeys(size * (n_conditions // len(size)) for size in sizes))


def _sizes_under(sampling: str, listed: list[Sizes], conditions: ConditionSchemes) -> list[Sizes]:
    """Return the sizes at which a scheme runs: those that it fixes, or else the listed ones."""
    call = parse(sampling)
    if call.name != JOINT_PROGRESSIVE:
        fixed = [fixed_size(parse(scheme or sampling)) for scheme in conditions]
        return [tuple(filter(None, fixed))] if all(fixed) else listed
    # JointFamily censoring fixes only the total over the groups.
    total, n_groups = fixed_size(call), len(conditions)
    if total and not listed and total % n_groups == 0:
        return [(total // n_groups,) * n_groups]
    return [sizes for sizes in listed if sum(sizes) == total] or listed


def _crossed_plans(
    config: Mapping[str, Any], listed: list[Sizes], conditions: ConditionSchemes
) -> list[SamplingPlan]:
    """Return the plans from the keys `sampling` and `sample_sizes`."""
    rows = config["designs"]
    if rows and not listed:
        is_default_for_rows = any(not row["sampling"] and not row["m"] for row in rows)
        if is_default_for_rows or config["sampling"] == ["complete"]:
            return []
    plans = []
    for index, text in enumerate(config["sampling"]):
        with at_key("sampling", index):
            sampling = str(parse(text))
            all_sizes = _sizes_under(sampling, listed, conditions)
        if not all_sizes:
            cause = "it is missing. Give whole numbers from 1 up, such as [20, 50]."
            raise KeyedError(("sample_sizes",), cause)
        plans += [SamplingPlan(sampling, sizes, ("sampling", index)) for sizes in all_sizes]
    if listed and not any(plan.sizes in listed for plan in plans):
        # The scheme or the size is probably mistyped. Building this plan reports the mismatch.
        return [SamplingPlan(plans[0].sampling, listed[0], plans[0].keys)]
    return plans


def _check_failures(sampling: str, sizes: Sizes, m: int) -> None:
    """Check that a scheme plans the m failures which its row of `designs` states."""
    call = parse(sampling)
    for n in [sum(sizes)] if call.name == JOINT_PROGRESSIVE else sizes:
        censoring = censoring_scheme(call, n)
        if censoring is None or m not in censoring.planned_failures:
            cause = f"{sampling} does not stop at failure {m} of n = {n}. Correct it, or drop m."
            raise KeyedError(("m",), cause)


def _listed_plans(
    config: Mapping[str, Any], listed: list[Sizes], conditions: ConditionSchemes
) -> Iterator[SamplingPlan]:
    """Yield the plans from the key `designs`. A row inherits what it leaves out."""
    for index, row in enumerate(config["designs"]):
        with at_key("designs", index):
            # With several conditions, a list gives the size of each. Otherwise it gives several n.
            given = [row["n"]] if row["n"] and len(conditions) > 1 else as_list(row["n"])
            row_sizes = _expanded_sizes(given, len(conditions))
            default = [f"type2({row['m']})"] if row["m"] else config["sampling"]
            for text in row["sampling"] or default:
                sampling = str(parse(text))
                all_sizes = row_sizes or _sizes_under(sampling, listed, conditions)
                if not all_sizes:
                    raise InputError(f"{sampling} does not fix the sample size. Add n.")
                for sizes in all_sizes:
                    if row["m"]:
                        _check_failures(sampling, sizes, row["m"])
                    yield SamplingPlan(sampling, sizes, ("designs", index))


def sampling_plans(
    config: Mapping[str, Any], conditions: ConditionSchemes
) -> tuple[list[SamplingPlan], list[str]]:
    """Return the distinct plans of a study, and warnings about sizes that differ from its list."""
    with at_key("sample_sizes"):
        listed = _expanded_sizes(config["sample_sizes"], len(conditions))
    crossed = _crossed_plans(config, listed, conditions)
    warnings = [
        f"{plan.sampling} fixes n = {size_label(plan.sizes)}, and runs at that size alone, "
        "although sample_sizes does not list it."
        for plan in crossed
        if listed and plan.sizes not in listed
    ]
    plans = list(dict.fromkeys([*crossed, *_listed_plans(config, listed, conditions)]))
    warnings += [
        f"there are no results for n = {size_label(sizes)}, because every scheme fixes another n."
        for sizes in listed
        if all(plan.sizes != sizes for plan in plans)
    ]
    return plans, warnings
