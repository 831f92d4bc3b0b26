"""What a table of fits comes to: are its estimates the optima, and does its ranking survive?"""

import math
from collections.abc import Mapping, Sequence
from itertools import permutations

from lifebayes.auditing.cells import Finding, PrintedCell
from lifebayes.auditing.fits.audit_fits import judge_fits
from lifebayes.auditing.fits.fitted import DISTANCES
from lifebayes.auditing.fits.quantities import CRITERIA, LIKELIHOODS, formula
from lifebayes.auditing.fits.rows import OWN_POINT, FitRow
from lifebayes.auditing.result import AuditOutcome
from lifebayes.auditing.verdicts import RECOVERED, judge
from lifebayes.report.table import Number, Table, plain_headings, significant

_KEY = "The last column counts the row's other numbers that belong to the printed estimates."


def _standing(row: FitRow) -> str:
    origin = row.origin
    if origin is None:
        return "not the optimum" if row.best else "no optimum exists" if row.fitted.fit else "Bayes"
    if origin.peak != row.best:
        return "another optimum"
    if origin.spelling.finding:
        return "the optimum, written otherwise"
    return "the optimum" if origin.point == origin.peak else "beside the optimum"


def _belonging(row: FitRow) -> str:
    """How many of the row's other numbers are right for its estimates."""
    others = [cell for name, cell in row.cells.items() if name not in row.estimates]
    if row.origin:
        own = sum(judge(cell).verdict in RECOVERED for cell in others)
    else:
        inputs = list(row.estimates.values())
        own = sum(any(list(r.inputs) == inputs for r in cell.readings) for cell in others)
        at_point = [basis for basis in row.bases if basis.finding is OWN_POINT]
        own += sum(
            not cell.readings and basis.value(formula(name)).matches(cell.printed)
            for basis in at_point
            for name, cell in row.cells.items()
            if cell in others
        )
    return f"{own} of {len(others)}" if others else ""


def _estimates(rows: Sequence[FitRow]) -> tuple[list[Table], list[Finding]]:
    lines, found = [], []
    for row in rows:
        if not (printed := row.printed):
            continue
        fitted, top = row.fitted, row.best or row.fitted.limit
        point = row.origin.point if row.origin else printed
        there, best = fitted.loglik(point), fitted.loglik(top) if top else math.nan
        gap = max(best - there, 0) if fitted.method == "mle" else math.nan
        distance = fitted.distance(row.best, point) if row.best else math.nan
        numbers = (significant(round(value, 4), 3) for value in (gap, distance))
        lines.append([row.name, _standing(row), *numbers, Number(_belonging(row))])
        if row.best and (row.origin is None or row.origin.peak != row.best):
            right = ", ".join(f"{name} = {value:.6g}" for name, value in row.best.items())
            by = f"{gap:.4g} in log-likelihood" if gap >= 0 else f"{distance:.3g} standard errors"
            by = f" by {by}" if math.isfinite(distance) else ""
            text = f"The estimates of {row.name} miss the optimum{by}. It is at {right}."
            found.append(Finding("estimates_miss_the_optimum", text))
    names = plain_headings("model", "estimates", "log L short by", "in SEs", "others hold")
    notes = [_KEY, *(finding.text for finding in found)]
    table = Table("The printed estimates", names, lines, 2, notes)
    return [table] * bool(lines), found


def _true(row: FitRow, name: str) -> float:
    top = row.best or row.fitted.limit
    return math.nan if top is None else formula(name)(row.fitted.statistics(top))


def _ranking(rows: Sequence[FitRow]) -> tuple[list[Table], list[Finding]]:
    lines, changed, displaced = [], [], []
    for name in (*CRITERIA, *LIKELIHOODS, *DISTANCES):
        sign = -1 if name == "loglik" else 1
        true = {row: sign * _true(row, name) for row in rows if name in row.cells}
        true = {row: value for row, value in true.items() if math.isfinite(value)}
        if len(true) < 2:
            continue
        printed = {row: sign * row.cells[name].printed.value for row in true}
        if name in LIKELIHOODS and all(printed[row] * true[row] < 0 for row in true):
            printed = {row: -value for row, value in printed.items()}  # a column of the other sign
        reversed_ = [
            a
            for a, b in permutations(true, 2)
            if printed[a] < printed[b] and true[a] > true[b] + a.cells[name].printed.unit
        ]
        orders = [sorted(own, key=own.__getitem__) for own in (printed, true)]
        new_best = orders[0][0] in reversed_
        verdict = "the best changes" if new_best else "changes" if reversed_ else "survives"
        lines.append([name, verdict, ", ".join(row.name for row in orders[1])])
        changed += [name] * bool(reversed_)
        displaced += [
            f"By {name} the best is {orders[1][0].name}, not {orders[0][0].name}."
        ] * new_best
    if not lines:
        return [], []
    found = Finding("ranking_survives", "The printed ranking of the models survives.")
    if changed:
        best = displaced[0] if displaced else "The best model stays the best."
        found = Finding("ranking_changes", f"The ranking by {', '.join(changed)} changes. {best}")
    names = plain_headings("by", "the printed ranking", "computed, best first")
    return [Table("The ranking of the models", names, lines, notes=[found.text])], [found]


def referee(
    title: str,
    rows: Sequence[FitRow],
    shown: Mapping[PrintedCell, Mapping[str, str]],
    notes: Sequence[str],
) -> AuditOutcome:
    """`shown` holds the columns that audit.csv repeats for each cell."""
    judge_fits(rows)
    (estimates, missed), (ranking, ranked) = _estimates(rows), _ranking(rows)
    judgements = [judge(cell) for cell in shown]
    repeated = list(shown.values())
    return AuditOutcome(title, judgements, repeated, notes, estimates + ranking, missed + ranked)
