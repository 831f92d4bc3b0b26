"""The notes under a study's table about the replicates that gave no estimate.

An average over the remaining replicates is conditional on the estimate existing, which is a form
of selection bias. The notes say how many replicates were left out, and why.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lifebayes.distributions.ranges import range_text
from lifebayes.inference.divergence import NO_LIMIT_REASONS
from lifebayes.inference.methods import BAYES
from lifebayes.report.table import percent
from lifebayes.simulation.design import DesignPoint, EstimatorKey
from lifebayes.simulation.measures import MEDIANS, Row
from lifebayes.simulation.results import Results
from lifebayes.status import Status

_MAX_LIMITS_NAMED = 3  # for each method; run.json lists them all
# From this proportion on, the replicates that are left out can move an average by more than its
# Monte Carlo error in a study of usual size, so the note names the remedies.
_MANY_WITHOUT_MAXIMUM = 0.01

# What a status says of a method. Each completes a sentence that begins with the method's name.
_OUTCOMES = {
    Status.BOUNDARY: "gave an estimate on the boundary of the parameter space",
    Status.FAILED: "failed to give a result",
    Status.INVALID: "gave an impossible value",
    Status.NO_MAXIMUM: "had no optimum",
    Status.UNDEFINED: "gave an infinite or undefined value",
}


class _WorstCase(NamedTuple):
    """The design point and estimator at which a method most often ended with some status."""

    proportion: float
    point: DesignPoint
    estimator: EstimatorKey


_WorstCases = Mapping[tuple[str, Status], _WorstCase]  # by method and status


def _worst_cases(results: Results, shown: Sequence[Row]) -> _WorstCases:
    """Find the worst case of each method for each status that excludes a replicate."""
    design = results.design
    worst: dict[tuple[str, Status], _WorstCase] = {}
    for point, estimator in dict.fromkeys((row.cell, row.estimator_key) for row in shown):
        counts = results.accumulator(point).statuses[design.estimator_keys.index(estimator)]
        if not any(counts[Status.BOUNDARY :].tolist()):
            continue
        # An estimate on the boundary counts in the averages, but may have no interval.
        first_excluded = (
            Status.BOUNDARY if design.interval_methods(estimator.method) else Status.FAILED
        )
        for status in Status:
            if status < first_excluded or not counts[status]:
                continue
            key, proportion = (estimator.method, status), counts[status] / counts.sum()
            if key not in worst or proportion > worst[key].proportion:
                worst[key] = _WorstCase(proportion, point, estimator)
    order = sorted(worst, key=lambda key: (design.methods.index(key[0]), key[1]))
    return {key: worst[key] for key in order}


def _limits_text(results: Results, case: _WorstCase) -> str:
    """List the limits to which the parameters diverged, each with its percentage of replicates."""
    limits = results.divergence_counts(case.point, case.estimator)
    replicates = results.accumulator(case.point).replicates
    named, others = limits[:_MAX_LIMITS_NAMED], limits[_MAX_LIMITS_NAMED:]
    parts = [f"{limit.text} in {percent(count / replicates)}" for limit, count in named]
    if remainder := sum(count for _, count in others):
        parts.append(f"other limits in {percent(remainder / replicates)}")
    return "; ".join(parts)


def _listed(phrases: Sequence[str]) -> str:
    """Join phrases as in "a, b and c"."""
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last


def _outcome_sentence(outcome: str, proportions: Mapping[str, float], at_most: str) -> str:
    """Say how often each method had an outcome. `at_most` precedes each proportion."""
    (method, proportion), *others = proportions.items()
    clauses = [f"The method {method} {outcome} in {at_most}{percent(proportion)} of the replicates"]
    clauses += [f"{other} in {at_most}{percent(share)}" for other, share in others]
    return f"{_listed(clauses)}."


def _at_most(shown: Sequence[Row]) -> str:
    """Return the words before a proportion that is the largest over several settings."""
    return "up to " if len({row.cell for row in shown}) > 1 else ""


def _count_notes(incomplete: Sequence[Row], worst: _WorstCases, at_most: str) -> list[str]:
    """Explain the mark *, given the results that are based on only some of the replicates."""
    if not incomplete:
        return []
    sentences = [
        "* The value is based on fewer replicates than were run; summary.csv has the count."
    ]
    for status, outcome in _OUTCOMES.items():
        proportions = {key[0]: case.proportion for key, case in worst.items() if key[1] == status}
        if proportions:
            sentences.append(_outcome_sentence(outcome, proportions, at_most))
    notes = [" ".join(sentences)]
    if of_intervals := [row for row in incomplete if row.interval]:
        fewest = min(of_intervals, key=lambda row: row.used / row.n_replicates)
        notes.append(
            "Coverage and width also leave out the replicates without an interval. For "
            f"{fewest.interval} they are based on as few as "
            f"{percent(fewest.used / fewest.n_replicates)}."
        )
    return notes


def _selection_notes(
    shown: Sequence[Row], incomplete: Sequence[Row], limits: Mapping[str, str], worst: _WorstCases
) -> list[str]:
    """Explain how averages and medians treat the samples for which no estimate exists."""
    averages = [row for row in incomplete if not (row.interval or row.measure in MEDIANS)]
    if averages:
        method = max(limits, key=lambda name: worst[name, Status.NO_MAXIMUM].proportion)
        proportion = worst[method, Status.NO_MAXIMUM].proportion
        note = (
            f"The {method} estimate does not exist in {_at_most(shown)}{percent(proportion)} of "
            "the replicates, and the rest are not a random subset."
        )
        if proportion >= _MANY_WITHOUT_MAXIMUM:
            note += (
                " To use them all, bound the search with `ranges`, report medians with "
                f"`measures: [{', '.join(MEDIANS)}]`, or use a Bayes method with a proper prior."
            )
        return [note]
    if not any(row.measure in MEDIANS for row in shown):
        return []
    note = "A median includes a sample without a maximum, with each parameter at its limit."
    reasons = [r for r in NO_LIMIT_REASONS.values() if any(r in text for text in limits.values())]
    if reasons:
        note += (
            f" With {' or '.join(reasons)}, a target may have no single limit, "
            "and is then left out."
        )
    return [note]


def _range_notes(results: Results, shown: Sequence[Row]) -> list[str]:
    """State the study's ranges, and how often each classical method's estimate is on an edge."""
    design = results.design
    ranges = design.cells[0].scenario.model.ranges
    if not ranges:
        return []
    on_edge: dict[str, float] = {}
    for point, estimator in dict.fromkeys((row.cell, row.estimator_key) for row in shown):
        if estimator.method not in BAYES:
            counts = results.accumulator(point).statuses[design.estimator_keys.index(estimator)]
            proportion = counts[Status.BOUNDARY] / counts.sum()
            on_edge[estimator.method] = max(proportion, on_edge.get(estimator.method, 0))
    limits = ", ".join(f"{name} in {range_text(ends)}" for name, ends in ranges.items())
    note = f"Estimation is restricted to {limits}."
    if on_edge:
        outcome = "gave an estimate on an edge of a range"
        note += f" {_outcome_sentence(outcome, on_edge, _at_most(shown))}"
        note += " Such estimates count in the averages."
    if any(row.interval.startswith("wald") for row in shown):
        note += " Wald intervals are not truncated to the ranges."
    return [note]


def failed_replicates_notes(results: Results, shown: Sequence[Row]) -> list[str]:
    """Return the notes for a table that shows these results."""
    worst = _worst_cases(results, shown)
    incomplete = [row for row in shown if row.used < row.n_replicates]
    notes = _range_notes(results, shown) + _count_notes(incomplete, worst, _at_most(shown))

    limits = {}  # for each method whose criterion sometimes has no maximum
    for (method, status), case in worst.items():
        if status == Status.NO_MAXIMUM:
            text = _limits_text(results, case)
            if text:
                limits[method] = text
    if limits:
        notes += _selection_notes(shown, incomplete, limits, worst)
    setting = " at its worst setting" if _at_most(shown) else ""
    for method, text in limits.items():
        notes.append(
            f"Where {method} had no optimum{setting}, the search led to these limits, given with "
            f"their percentages of all the replicates: {text}."
        )
    return notes
