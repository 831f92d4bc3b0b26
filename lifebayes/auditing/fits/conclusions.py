"""Summarise an audited table of fits.

The summary says whether the printed estimates are the optima, and whether the printed ranking of
the models still holds with the correct values.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from lifebayes.auditing.cells import Finding, PrintedCell
from lifebayes.auditing.fits.audit_fits import UNKNOWN_PARAMETERIZATION, judge_fits
from lifebayes.auditing.fits.bayes_estimates import ASSUMED_SAMPLE_SIZE
from lifebayes.auditing.fits.fitted import DISTANCES, Point
from lifebayes.auditing.fits.parameterizations import single_changes
from lifebayes.auditing.fits.quantities import CRITERIA, LIKELIHOODS, QUANTITY_NAMES, formula
from lifebayes.auditing.fits.rows import OWN_POINT, THRESHOLD_AT_ZERO, FitRow
from lifebayes.auditing.plain_summary import in_a_list
from lifebayes.auditing.result import AuditOutcome
from lifebayes.auditing.verdicts import REPRODUCED, judge
from lifebayes.report.table import Number, Table, plain_headings, significant

_KEY = "The last column counts the row's other numbers that are correct at the printed estimates."


def _describe_estimates(row: FitRow) -> str:
    """Say in a few words how the printed estimates relate to the optimum."""
    origin = row.origin
    if origin is None:
        if row.best:
            return "not the optimum"
        return "no optimum exists" if row.fitted.fit else "Bayes"
    if origin.finding is THRESHOLD_AT_ZERO:
        return "the optimum at threshold 0"
    if origin.optimum != row.best:
        return "another optimum"
    if origin.parameterization.finding:
        return "the optimum, reparameterised"
    return "the optimum" if origin.point == origin.optimum else "near the optimum"


def _count_consistent(row: FitRow) -> str:
    """Return "k of m", where k of the row's m other numbers are correct at its estimates."""
    others = [cell for name, cell in row.cells.items() if name not in row.estimates]
    if row.origin:
        n_correct = sum(judge(cell).verdict in REPRODUCED for cell in others)
    else:
        inputs = list(row.estimates.values())
        n_correct = sum(any(list(r.inputs) == inputs for r in cell.explanations) for cell in others)
        at_point = [candidate for candidate in row.candidates if candidate.finding is OWN_POINT]
        n_correct += sum(
            not cell.explanations and candidate.value(formula(name)).matches(cell.printed)
            for candidate in at_point
            for name, cell in row.cells.items()
            if cell in others
        )
    return f"{n_correct} of {len(others)}" if others else ""


def _most_favourable_reading(row: FitRow, printed: Point) -> Point:
    """Return the printed estimates in our parameters.

    If nothing in the row shows the paper's parameterisation, the one with the greatest likelihood
    is used, so that a miss of the optimum is not overstated.
    """
    if row.origin:
        return row.origin.point
    if row.printed_parameterization:
        return row.printed_parameterization.read(printed)
    points = [form.read(printed) for form in single_changes(row.fitted.model)]
    return max(points, key=lambda point: np.nan_to_num(row.fitted.loglik(point), nan=-math.inf))


def _optimum_text(row: FitRow, optimum: Point) -> str:
    """List the optimum, in the paper's own symbols and parameterisation if it has them."""
    symbols = {name: cell.symbol for name, cell in row.estimates.items() if cell.symbol}
    form = row.origin.parameterization if row.origin else row.printed_parameterization
    if symbols and form:
        values = {symbols.get(name, name): value for name, value in form.write(optimum).items()}
        return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
    return ", ".join(f"{name} = {value:.6g}" for name, value in optimum.items())


def _shortfall_finding(row: FitRow, best: Point) -> Finding | None:
    """Describe a row whose log-likelihood is below the maximum, and is not that of its estimates.

    The estimates may be in a parameterisation that we do not know. So only the printed
    log-likelihood says by how much the optimum is missed.
    """
    shortfall = row.fitted.loglik(best) - row.printed_loglik
    if row.origin or row.printed_parameterization or row.fitted.method != "mle":
        return None
    if not shortfall > 0:
        return None
    return Finding(
        "estimates_miss_the_optimum",
        f"The log-likelihood in the row of {row.name} is {shortfall:.4g} below the maximum. Its "
        "estimates do not give that log-likelihood in any parameterisation that we know. The "
        f"optimum is at {_optimum_text(row, best)}.",
    )


def _estimates_table(rows: Sequence[FitRow]) -> tuple[list[Table], list[Finding]]:
    """Return the table that compares each row's estimates with the optimum, and its findings."""
    lines, findings = [], []
    for row in rows:
        printed = row.printed
        if not printed or row.fitted.loss:
            continue
        if row.only_estimates_disagree:
            lines.append([row.name, "in a form not recognised", "", "", ""])
            text = f"{row.name}: {UNKNOWN_PARAMETERIZATION.text}"
            findings.append(Finding("estimates_contradict_likelihood", text))
            continue
        if row.best and (finding := _shortfall_finding(row, row.best)):
            lines.append([row.name, "not those of the row's log-likelihood", "", "", ""])
            findings.append(finding)
            continue
        fitted, optimum = row.fitted, row.best or row.fitted.limit
        point = _most_favourable_reading(row, printed)
        at_printed, best = fitted.loglik(point), fitted.loglik(optimum) if optimum else math.nan
        gap = max(best - at_printed, 0) if fitted.method == "mle" else math.nan
        distance = fitted.distance(row.best, point) if row.best else math.nan
        numbers = (significant(round(value, 4), 3) for value in (gap, distance))
        lines.append([row.name, _describe_estimates(row), *numbers, Number(_count_consistent(row))])
        is_restricted = row.origin is not None and row.origin.finding is THRESHOLD_AT_ZERO
        is_best = row.origin is not None and row.origin.optimum == row.best
        if row.best and not (is_best or is_restricted):
            right = _optimum_text(row, row.best)
            by = f"{gap:.4g} in log-likelihood" if gap >= 0 else f"{distance:.3g} standard errors"
            if not (row.origin or row.printed_parameterization):
                by += ", in the most favourable parameterisation that we know"
            by = f" by {by}" if math.isfinite(distance) else ""
            text = f"The estimates of {row.name} miss the optimum{by}. The optimum is at {right}."
            findings.append(Finding("estimates_miss_the_optimum", text))
    names = plain_headings("model", "estimates", "log L short by", "in SEs", "others correct")
    notes = [_KEY, *(finding.text for finding in findings)]
    if not lines:
        return [], []
    return [Table("The printed estimates", names, lines, 2, notes)], findings


def _correct_value(row: FitRow, name: str) -> float:
    """Return a statistic at the optimum, or at the supremum if no optimum exists.

    If the paper uses another accepted definition of it, that definition is followed.
    """
    judgement = judge(row.cells[name])
    if judgement.cause == "convention" and math.isfinite(judgement.as_published):
        return judgement.as_published
    optimum = row.best or row.fitted.limit
    return math.nan if optimum is None else formula(name)(row.fitted.statistics(optimum))


def _ranking_table(rows: Sequence[FitRow]) -> tuple[list[Table], list[Finding]]:
    """Return the table that compares the printed and correct rankings, and its finding.

    Two models change places only if the correct values differ by more than the printed rounding.
    """
    lines, changed, displaced = [], [], []
    for name in (*CRITERIA, *LIKELIHOODS, *DISTANCES):
        sign = -1 if name == "loglik" else 1
        correct = {row: sign * _correct_value(row, name) for row in rows if name in row.cells}
        correct = {row: value for row, value in correct.items() if math.isfinite(value)}
        if len(correct) < 2:
            continue
        printed = {row: sign * row.cells[name].printed.value for row in correct}
        if name in LIKELIHOODS and all(printed[row] * correct[row] < 0 for row in correct):
            printed = {row: -value for row, value in printed.items()}  # a column of the other sign
        overtaken = [
            a
            for a, b in permutations(correct, 2)
            if printed[a] < printed[b] and correct[a] > correct[b] + a.cells[name].printed.unit
        ]
        orders = [sorted(values, key=values.__getitem__) for values in (printed, correct)]
        new_best = orders[0][0] in overtaken
        verdict = "the best changes" if new_best else "changes" if overtaken else "is unchanged"
        heading = orders[0][0].cells[name].shown("quantity")
        lines.append([heading, verdict, ", ".join(row.name for row in orders[1])])
        if overtaken:
            changed.append(QUANTITY_NAMES[name])
        if new_best:
            printed_best, correct_best = (order[0].name for order in orders)
            displaced.append(
                f"By {QUANTITY_NAMES[name]} the best is {correct_best}, not {printed_best}."
            )
    if not lines:
        return [], []
    finding = Finding("ranking_survives", "Our values rank the models as the table does.")
    if changed:
        best = displaced[0] if displaced else "The best model stays the best."
        text = f"With our values, the ranking of the models by {in_a_list(changed)} changes."
        finding = Finding("ranking_changes", f"{text} {best}")
    names = plain_headings("by", "the printed ranking", "computed, best first")
    return [Table("The ranking of the models", names, lines, notes=[finding.text])], [finding]


def _mark_unrecognised_form(row: FitRow) -> None:
    """Mark as uncheckable the estimates and standard errors of a correct fit in an unknown form.

    A symbol such as beta may stand for any function of the parameters. An estimate that the table
    itself calls the shape, the scale or the rate is still compared with ours.
    """
    for name, estimate in row.estimates.items():
        if estimate.symbol or name not in ("shape", "scale", "rate"):
            for cell in (estimate, row.cells.get(f"se({name})")):
                if cell and cell.unexplained:
                    cell.unpublished = UNKNOWN_PARAMETERIZATION


def audit_fit_table(
    title: str,
    rows: Sequence[FitRow],
    shown: Mapping[PrintedCell, Mapping[str, str]],
    notes: Sequence[str],
) -> AuditOutcome:
    """Audit a table of fits, and return the verdicts with the summary tables.

    `shown` holds, for each cell, the identifying columns that audit.csv repeats.
    """
    judge_fits(rows)
    for row in rows:
        if not row.fitted.loss and row.only_estimates_disagree:
            _mark_unrecognised_form(row)
    (estimates, missed), (ranking, ranked) = _estimates_table(rows), _ranking_table(rows)
    judgements = [judge(cell) for cell in shown]
    repeated = list(shown.values())
    fits = "fit" if len(rows) == 1 else f"{len(rows)} fits"
    method = f"We repeated the table's {fits} on the same data."
    n_models = len({cell["distribution"] for cell in shown})
    n_estimators = len({(cell["method"], cell["loss"] or cell.estimator) for cell in shown})
    if n_estimators > 1:
        models = "model" if n_models == 1 else f"{n_models} models"
        method = f"We fitted the table's {models} to the same data by {n_estimators} estimators."
    if any(
        row.fitted.loss and cell.computed.simulated for row in rows for cell in row.cells.values()
    ):
        method += f" {ASSUMED_SAMPLE_SIZE}"
    return AuditOutcome(
        title, method, judgements, repeated, notes, estimates + ranking, missed + ranked
    )
