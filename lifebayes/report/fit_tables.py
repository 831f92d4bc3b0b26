"""Fits as tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from lifebayes.call_syntax import format_condition
from lifebayes.distributions.catalogue import SAME, SCREENED
from lifebayes.errors import pluralize
from lifebayes.inference.goodness_of_fit import CRITERIA
from lifebayes.inference.results import Estimate, Fit, Frequency, Interval
from lifebayes.report.table import Number, Table, decimals, in_full, plain_headings, significant

CRITERION_NAMES = dict(zip(CRITERIA, ("AIC", "AICc", "BIC", "HQIC"), strict=True))
TEST_NAMES = {"ks": "KS", "ad": "AD", "cvm": "CvM", "ad_star": "A*", "cvm_star": "W*"}
_KINDS = ("right_censored", "left_censored", "interval_censored", "left_truncated")


def reading(data: Mapping[str, Any]) -> str:
    """How the data were read, in a sentence."""
    columns = ", ".join(
        f"column '{name}'" + (f" as {role}" if name != role else "")
        for role, name in data["columns"].items()
    ).replace(", column '", ", '")
    inspected = data["left_censored"] or data["interval_censored"]
    noun = "exact failure" if inspected else "failure"
    units = [pluralize(data["failures"], f"{data['records']} record" if data["records"] else noun)]
    units += [f"{data[kind]:,} {kind.replace('_', '-')}" for kind in _KINDS if data[kind]]
    if len(units) == 1 and not data["records"]:
        units.append("0 censored")
    notes = f" ({'; '.join(data['notes'])})" if data["notes"] else ""
    return f"Read {data['source']}: {columns}; n = {data['units']:,}: {', '.join(units)}{notes}."


def heading(fit: Fit) -> str:
    fixed = "".join(f", {name} fixed at {value:g}" for name, value in fit.fixed.items())
    prior = f", prior {fit.prior}" if fit.prior else ""
    model = f" ({fit.model})" if fit.model else ""
    return f"{fit.distribution}{model} by {fit.method}{fixed}{prior}: {fit.status}"


def _span(interval: Interval | None, digits: int) -> Number:
    if interval is None or (interval.lower is None and interval.upper is None):
        return significant(None)
    if interval.message is None and None in (interval.lower, interval.upper):  # one-sided
        sign, end = (">", interval.lower) if interval.upper is None else ("<", interval.upper)
        return Number(f"{sign} {significant(end, digits + 1)}")
    if interval.lower is not None and interval.upper is not None:
        width = abs(interval.upper - interval.lower)
        while digits < 12 and width < abs(interval.upper) * 10.0 ** (2 - digits):
            digits += 1
    return Number(f"[{significant(interval.lower, digits)}, {significant(interval.upper, digits)}]")


def _place(estimate: Estimate) -> str:
    return format_condition(estimate.at or {})


def remarks(fit: Fit) -> list[str]:
    """Every message of a fit, once."""
    own = (e.message for e in fit.estimates if e.message and e.message not in (fit.message or ""))
    found = [fit.message, *own, *fit.warnings, *fit.notes]
    found += [
        f"{kind} for {e.target}{f' at {_place(e)}' * bool(e.at)}: {span.message}."
        for e in fit.estimates
        for kind, span in e.intervals.items()
        if fit.status == "ok" and span.message not in (None, "not regular")
    ]
    known = fit.diagnostics
    if known.get("r_hat") and known.get("ess"):
        found.append(f"R-hat {known['r_hat']:.3f}, effective sample size {known['ess']:.0f}.")
    for value, p in zip(known.get("values", ()), known.get("posterior_weights", ()), strict=True):
        found.append(f"Posterior probability of the value {value:g}: {significant(p, 4)}")
    return list(dict.fromkeys(filter(None, found)))


def estimates(fit: Fit, level: float) -> Table:
    """Only the columns that hold something."""

    def shown(e: Estimate) -> str:
        return Number(e.status) if e.estimate is None else significant(e.estimate)

    rows = fit.estimates
    columns: dict[str, list[str]] = {"target": [e.target for e in rows]}
    if any(e.at for e in rows):
        columns["at"] = list(map(_place, rows))
    if fit.prior:
        columns["loss"] = [str(e.loss) for e in rows]
    stubs = len(columns)
    columns["estimate"] = [shown(e) for e in rows]
    for name, key in (("se", "se"), ("risk", "risk"), ("vs exact", "error_vs_exact")):
        columns[name] = [significant(getattr(e, key), 2 if name == "vs exact" else 4) for e in rows]
    for kind in dict.fromkeys(kind for e in rows for kind in e.intervals):
        columns[f"{100 * level:g}% {kind}"] = [_span(e.intervals.get(kind), 4) for e in rows]
    columns = {
        name: cells
        for name, cells in columns.items()
        if set(cells) - {significant(None)} or name == "target"
    }
    return Table("", plain_headings(*columns), list(zip(*columns.values(), strict=True)), stubs)


def criteria_lines(fit: Fit) -> list[str]:
    """One line, if the fit has a likelihood."""
    own = (f"{CRITERION_NAMES[name]} {decimals(v, 2)}" for name, v in (fit.criteria or {}).items())
    return [", ".join([f"log L {decimals(fit.loglik, 4)}", *own])] * (fit.loglik is not None)


def tests(fit: Fit) -> Table | None:
    if not fit.gof:
        return None
    found = fit.gof.values()
    rows = [["statistic", *(significant(test.statistic, 4) for test in found)]]
    if any(test.p_value for test in found):
        label = f"p_value ({fit.diagnostics['resamples_used']} refits)"
        rows.append([label, *(decimals(test.p_value, 3) for test in found)])
    if (ks := fit.gof["ks"]).p_naive is not None:
        blanks = [Number("")] * (len(found) - 1)
        rows.append(["p_naive (ignores fitting)", significant(ks.p_naive, 4), *blanks])
    return Table(
        "", plain_headings("goodness of fit", *(TEST_NAMES[name] for name in fit.gof)), rows
    )


def _class(one: Frequency) -> str:
    if one.first is None or one.last is None:
        return f"{one.first:.0f} or more" if one.last is None else f"up to {one.last:.0f}"
    return f"{one.first:.0f}" + f" to {one.last:.0f}" * (one.last > one.first)


def frequencies(fit: Fit) -> Table | None:
    if not (test := fit.chi_square):
        return None
    rows = [[_class(c), Number(c.observed), decimals(c.expected, 2)] for c in test.classes]
    verdict = (
        ", with no degree of freedom left for a test"
        if test.p_value is None
        else f" on {pluralize(test.df, 'degree')} of freedom, p = {significant(test.p_value, 3)}"
    )
    notes = [f"Chi-square {significant(test.statistic, 4)}{verdict}."]
    return Table("", plain_headings("class", "observed", "expected"), rows, notes=notes)


def ratio_tests(fit: Fit) -> Table | None:
    rows = [
        [test.name, significant(test.statistic, 4), Number(test.df), significant(test.p_value, 3)]
        for test in fit.tests
    ]
    notes = [f"{test.name}: {test.message}." for test in fit.tests if test.message]
    headings = plain_headings("likelihood-ratio test", "chi-square", "df", "p_value")
    return Table("", headings, rows, notes=notes) if rows else None


def goodness(fit: Fit) -> list[Table]:
    return [table for table in (tests(fit), frequencies(fit), ratio_tests(fit)) if table]


def ranking(fits: Sequence[Fit]) -> Table | None:
    mles = [fit for fit in fits if fit.method == "mle"]
    if len(mles) < 2:
        return None
    rows = [
        [
            fit.distribution,
            decimals(fit.loglik, 2),
            decimals((fit.criteria or {}).get("aicc"), 2),
            Number("-" if fit.delta_aicc is None else f"{fit.delta_aicc:.2f}"),
            Number("-" if fit.weight is None else f"{fit.weight:.3f}"),
            "" if fit.status == "ok" else fit.status,
        ]
        for fit in mles
    ]
    short = any(fit.criteria and fit.criteria["aicc"] is None for fit in mles)
    notes = [
        "AICc needs more units than parameters plus one; a model with too few is not ranked."
    ] * short
    if len({fit.discrete for fit in mles if fit.criteria}) > 1:
        notes.append("A mass cannot be set against a density, so the discrete laws are not ranked.")
    shown = {fit.distribution for fit in mles}
    notes += [
        f"{twin} is {name} in other parameters, so it has the same fit."
        for twin, name in SAME.items()
        if name in shown and (twin in shown or len(shown) > len(SCREENED) / 2)
    ]
    headings = plain_headings("distribution", "log L", "AICc", "delta", "weight", "")
    return Table("Ranked by AICc", headings, rows, notes=notes)


def tables(data: Mapping[str, Any], fits: Sequence[Fit], level: float) -> list[Table]:
    """For a document: the ranking, then each fit with its goodness of fit."""
    found = [order] if (order := ranking(fits)) else []
    for fit in fits:
        notes = [fit.cdf, *criteria_lines(fit), *remarks(fit)]
        found.append(replace(estimates(fit, level), title=heading(fit), notes=notes))
        title = f"{fit.distribution} by {fit.method}: {'tests' if fit.model else 'goodness of fit'}"
        found += [replace(table, title=title) for table in goodness(fit)]
    return [*found[:-1], replace(found[-1], notes=[*found[-1].notes, reading(data)])]


def _records(fit: Fit) -> Iterator[dict[str, str]]:
    ks = fit.gof["ks"] if fit.gof else None
    overall = {"loglik": fit.loglik} | {name: (fit.criteria or {}).get(name) for name in CRITERIA}
    overall |= {"delta_aicc": fit.delta_aicc, "weight": fit.weight}
    of_ks = {"ks": "statistic", "ks_p_value": "p_value", "ks_p_naive": "p_naive"}
    overall |= {name: getattr(ks, key, None) for name, key in of_ks.items()}
    model = {"distribution": fit.distribution, "method": fit.method, "prior": fit.prior or ""}
    for e in fit.estimates:
        for kind, span in (e.intervals or {"": Interval(None, None)}).items():
            numbers = {"estimate": e.estimate, "se": e.se, "lower": span.lower, "upper": span.upper}
            numbers |= {"risk": e.risk, "error_vs_exact": e.error_vs_exact, **overall}
            yield (
                model
                | {"loss": e.loss or "", "target": e.target, "status": e.status, "interval": kind}
                | {name: in_full(value) for name, value in numbers.items()}
                | {"message": e.message or fit.message or span.message or ""}
                | ({"at": _place(e)} if fit.model else {})
            )


def long_table(fits: Sequence[Fit]) -> Table:
    """For a program: a row for each estimate and each of its intervals, with every digit."""
    records = [record for fit in fits for record in _records(fit)]
    blank = replace(fits[0], estimates=[Estimate("", None, "")])  # there may be no estimate
    return Table("", plain_headings(*next(_records(blank))), [[*r.values()] for r in records])
