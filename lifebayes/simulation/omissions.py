"""Say why a study lacks rows that its config asks for."""

import math
from collections.abc import Iterator, Sequence

from lifebayes.inference.methods import BAYES, INTERVALS
from lifebayes.simulation.design import EXTRAS, Design
from lifebayes.simulation.measures import INTERVAL_MEASURES, Row, blank_rows


def _listed(names: Sequence[str]) -> str:
    return ", ".join(dict.fromkeys(names))


def _methods_without_intervals(design: Design) -> Iterator[str]:
    """Explain which methods and predictions have none of the study's interval methods."""
    if not design.intervals:
        return
    by_remedy: dict[str, list[str]] = {}
    for method in design.methods:
        if not design.interval_methods(method):
            possible = [kind for kind in INTERVALS if method in INTERVALS[kind]]
            remedy = f"Add {possible[0]} to intervals." if possible else "Use exact or mcmc."
            by_remedy.setdefault(remedy, []).append(method)
    for remedy, methods in by_remedy.items():
        yield (
            f"coverage and width are not given for {_listed(methods)}, to which none of the "
            f"intervals ({_listed(design.intervals)}) applies. {remedy}"
        )
    for target in design.predictions:
        for method in design.methods:
            if design.interval_methods(method) and not design.interval_methods(method, target):
                yield (
                    f"coverage and width are not given for {target} by {method}, because "
                    f"{_listed(design.interval_methods(method))} gives no prediction interval. "
                    "Add bootstrap."
                )


def _why_no_row(design: Design, measure: str, target: str) -> str:
    """Return the reason why no estimator of a target has this measure."""
    if measure == "posterior_risk" and not any(method in BAYES for method in design.methods):
        return "it needs a Bayes method. Add one to methods, such as exact."
    if measure in INTERVAL_MEASURES and not any(
        design.interval_methods(m, target) for m in design.methods
    ):
        return "it needs an interval. Add one to intervals, such as bootstrap."
    if measure == "width":
        return "a one-sided bound has no width. Drop bound to measure it."
    if target in design.predictions:
        return "a prediction has no fixed true value. Use bias, mae or mse."
    return "the fitted family's parameters have no true values. Use a target such as mean."


def _missing_measures(design: Design, measures: Sequence[str], rows: list[Row]) -> Iterator[str]:
    present = {(row.measure, row.estimator_key.target) for row in rows}
    for measure in measures:
        by_reason: dict[str, list[str]] = {}
        for target in design.targets:
            if measure not in EXTRAS and (measure, target) not in present:
                by_reason.setdefault(_why_no_row(design, measure, target), []).append(target)
        for reason, targets in by_reason.items():
            yield f"{measure} is not given for {_listed(targets)}, because {reason}"
    at_zero = [row.estimator_key.target for row in rows if row.measure == "mre" and row.truth == 0]
    if "mre" in measures and at_zero:
        yield f"mre is not given where the true {_listed(at_zero)} is 0. Use mae."


def omission_warnings(design: Design, measures: Sequence[str]) -> list[str]:
    """Return a warning for each kind of requested row that the study cannot give.

    `measures` are those that the config names, under `measures` or in a table.
    """
    scenario = design.cells[0].scenario
    requested = list(measures)
    if design.intervals and any(map(math.isnan, scenario.truths.values())):
        requested.append("coverage")
    warnings = list(_methods_without_intervals(design))
    if requested:
        warnings += _missing_measures(design, list(dict.fromkeys(requested)), blank_rows(design))
    warnings += [
        f"the target {text} has no rows, because the model holds it fixed or does not have it."
        for text in scenario.omitted_targets
    ]
    return warnings
