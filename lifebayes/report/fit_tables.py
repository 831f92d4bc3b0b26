"""The results of `lifebayes fit` as tables and sentences, which every output format shares.

The argument `data` is the description of the data that the fit's JSON holds under that key.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from lifebayes.call_syntax import format_condition
from lifebayes.distributions.catalogue import DISTINCT_FAMILIES, REPARAMETERIZED_FAMILIES
from lifebayes.distributions.prediction import PREDICTION_TARGETS
from lifebayes.distributions.ranges import range_text
from lifebayes.errors import pluralize
from lifebayes.inference.goodness_of_fit import CRITERIA
from lifebayes.inference.results import Estimate, Fit, Frequency, Interval
from lifebayes.report import supremum_text
from lifebayes.report.comparison_table import (
    CRITERION_NAMES,
    INCOMPLETE_KINDS,
    TEST_NAMES,
    compared_fits,
    comparison_table,
    data_summary_table,
    model_name,
)
from lifebayes.report.distribution_titles import distribution_label
from lifebayes.report.labels import journal_label
from lifebayes.report.table import Number, Table, decimals, in_full, plain_headings, significant
from lifebayes.report.text import StyledText, naming_parameters

_MAX_INTERVAL_DIGITS = 12  # further digits of a limit may be rounding error
# The other headings are only capitalised in print.
_PRINTED_HEADINGS = {
    "se": "SE",
    "at": "Applies to",
    "risk": "Posterior risk",
    "vs exact": "Error against exact",
    "df": "df",
    "p-value": "p-value",
    "log L": "log L",
    "delta": "ΔAICc",
    "weight": "Akaike weight",
}


def data_description(data: Mapping[str, Any]) -> str:
    """Return a sentence on how the data were read: the columns used, and the units of each kind."""
    columns = ", ".join(
        f"'{name}'" if name == role else f"'{name}' as {role}"
        for role, name in data["columns"].items()
    )
    if data["records"]:
        noun = f"{data['records']} record"
    elif data["left_censored"] or data["interval_censored"]:
        noun = "exact failure"
    else:
        noun = "failure"
    counts = [pluralize(data["failures"], noun)]
    counts += [f"{data[k]:,} {k.replace('_', '-')}" for k in INCOMPLETE_KINDS if data.get(k)]
    if len(counts) == 1 and not data["records"]:
        counts.append("0 censored")
    notes = f" ({'; '.join(data['notes'])})" if data["notes"] else ""
    units = f"n = {data['units']:,}: {', '.join(counts)}"
    return f"Read {data['source']}: column {columns}; {units}{notes}."


def heading(fit: Fit, *, in_print: bool = False) -> str:
    """Return the title of a fit: the model, the method, any prior, and the status.

    In print the names are those of a journal, and the status is given only if it is not "ok".
    """
    fixed = "".join(f", {name} fixed at {value:g}" for name, value in fit.fixed.items())
    fixed += "".join(f", {name} in {range_text(ends)}" for name, ends in fit.ranges.items())
    prior = f", prior {fit.prior}" if fit.prior else ""
    model = f" ({fit.model})" if fit.model else ""
    name, method, status = fit.distribution, fit.method, f": {fit.status}"
    if in_print:
        name, method = distribution_label(name), journal_label("method", method)
        status = "" if fit.status == "ok" else status.replace("_", " ")
    return f"{name}{model} by {method}{fixed}{prior}{status}"


def _interval_text(interval: Interval | None, digits: int) -> Number:
    """Format an interval as [a, b], or a one-sided bound as > a or < b.

    A narrow interval gets more than `digits` significant digits, so that its limits differ.
    """
    if interval is None or (interval.lower is None and interval.upper is None):
        return significant(None)
    lower, upper = interval.lower, interval.upper
    if lower is not None and upper is not None:
        width = abs(upper - lower)
        while digits < _MAX_INTERVAL_DIGITS and width < abs(upper) * 10.0 ** (2 - digits):
            digits += 1
    elif interval.message is None:  # with a message, the missing limit could not be computed
        sign, bound = (">", lower) if upper is None else ("<", upper)
        return Number(f"{sign} {significant(bound, digits + 1)}")
    return Number(f"[{significant(lower, digits)}, {significant(upper, digits)}]")


def condition(estimate: Estimate) -> str:
    """Return the covariate values at which a target was estimated, such as "temp=40"."""
    return format_condition(estimate.at or {})


def b_life_name(target: str) -> str:
    """Return the name B10 for the target quantile(0.1), and so on. Other targets keep theirs."""
    quantile = re.fullmatch(r"quantile\(([-+.\de]+)\)", target)
    return f"B{100 * float(quantile[1]):g}" if quantile else target


def is_prediction(estimate: Estimate) -> bool:
    """Return whether a target is a future observation, whose interval is a prediction interval."""
    return estimate.target.partition("(")[0] in (*PREDICTION_TARGETS, "forecast")


def strata_columns(fit: Fit) -> dict[str, str]:
    """Return the columns that divide the data, under the keys "groups" and "modes"."""
    strata, terms = fit.diagnostics.get("parts"), (fit.model or "").split("; ")
    columns = strata[0]["at"] if strata else ()
    return {"modes" if f"modes {name}" in terms else "groups": name for name in columns}


def row_label(estimate: Estimate, columns: Mapping[str, str]) -> str:
    """Return what an estimate applies to, such as "lot=A, all modes"."""
    words = [condition(estimate)]
    if not estimate.target.startswith("exceeds("):  # which names its own two groups
        words += [f"all {k}" for k, name in columns.items() if name not in (estimate.at or {})]
    return ", ".join(filter(None, words))


def _interval_columns(
    rows: Sequence[Estimate], level: float, label: Callable[[str, str], str]
) -> dict[str, list[str]]:
    """Return a column for each kind of interval. Prediction intervals have columns of their own."""
    columns: dict[str, list[str]] = {}
    for predicted in (False, True):
        intervals = [e.intervals if is_prediction(e) == predicted else {} for e in rows]
        kinds = dict.fromkeys(kind for of_row in intervals for kind in of_row)
        for kind in kinds:
            name = label("interval", kind)
            if predicted:
                name = f"prediction ({name})" if len(kinds) > 1 else "prediction"
            cells: list[str] = [_interval_text(of_row.get(kind), 4) for of_row in intervals]
            columns[f"{100 * level:g}% {name}"] = cells
    return columns


def remarks(fit: Fit) -> list[str]:
    """Return all the messages, warnings, notes and MCMC diagnostics of a fit, each once."""
    fit_message = fit.message or ""
    texts = [fit_message]
    texts += [e.message for e in fit.estimates if e.message and e.message not in fit_message]
    texts += [*supremum_text.supremum_sentences(fit), *fit.warnings, *fit.notes]
    if fit.status == "ok":  # otherwise the fit's own message explains the missing intervals
        for e in fit.estimates:
            target = f"{e.target} at {condition(e)}" if e.at else e.target
            for kind, interval in e.intervals.items():
                if interval.message not in (None, "not regular"):
                    texts.append(f"{kind} for {target}: {interval.message}.")
    diagnostics = fit.diagnostics
    r_hat, ess = diagnostics.get("r_hat"), diagnostics.get("ess")
    if r_hat and ess:
        texts.append(f"R-hat {r_hat:.3f}, effective sample size {ess:.0f}.")
    values, weights = diagnostics.get("values", ()), diagnostics.get("posterior_weights", ())
    for value, weight in zip(values, weights, strict=True):  # under a discrete prior
        texts.append(f"Posterior probability of the value {value:g}: {significant(weight, 4)}")
    return list(dict.fromkeys(filter(None, texts)))


def has_estimates(fit: Fit) -> bool:
    """Return whether a fit has any point estimate or interval to show."""
    return any(e.estimate is not None or e.intervals for e in fit.estimates)


def estimates_table(fit: Fit, level: float, *, in_print: bool = True) -> Table:
    """Return a row for each target, loss and condition. Empty columns are left out.

    In print the labels are those of a journal. Otherwise they are the names that options take.
    """

    def label(dimension: str, text: str) -> str:
        return journal_label(dimension, text) if in_print else text

    def estimate_or_status(e: Estimate) -> str:
        if e.estimate is not None:
            return significant(e.estimate)
        return Number(e.status.replace("_", " ") if in_print else e.status)

    rows = fit.estimates
    targets = [label("target", e.target) for e in rows]
    columns: dict[str, list[str]] = {
        "target": [
            one if isinstance(one, StyledText) else naming_parameters(one) for one in targets
        ]
    }
    if any(e.at for e in rows):
        strata = strata_columns(fit)
        columns["at"] = [row_label(e, strata) for e in rows]
    if fit.prior:
        columns["loss"] = [label("loss", str(e.loss)) for e in rows]
    stubs = len(columns)
    columns["estimate"] = [estimate_or_status(e) for e in rows]
    columns["se"] = [significant(e.se, 4) for e in rows]
    columns["risk"] = [significant(e.risk, 4) for e in rows]
    columns["MC error"] = [significant(e.mcse, 2) for e in rows]
    columns["vs exact"] = [significant(e.error_vs_exact, 2) for e in rows]
    columns |= _interval_columns(rows, level, label)
    columns = {
        name: cells
        for name, cells in columns.items()
        if set(cells) - {significant(None)} or name == "target"
    }
    table = Table("", plain_headings(*columns), list(zip(*columns.values(), strict=True)), stubs)
    return with_printed_headings(table) if in_print else table


def with_printed_headings(table: Table) -> Table:
    """Return a table with its headings as a journal prints them, such as SE for se."""
    names = [
        _PRINTED_HEADINGS.get(name, name[:1].upper() + name[1:]) for name in table.flat_headings
    ]
    return replace(table, headings=plain_headings(*names))


def estimate_and_prediction_tables(fit: Fit, level: float) -> list[Table]:
    """Return the terminal's tables of the estimates and of the predictions, if they have values."""
    parts = [
        replace(fit, estimates=[e for e in fit.estimates if is_prediction(e) == predicted])
        for predicted in (False, True)
    ]
    return [estimates_table(part, level, in_print=False) for part in parts if has_estimates(part)]


def _stacked(title: str, tables: Sequence[tuple[Fit, Table]]) -> Table:
    """Join the tables of several fits into one, whose rows begin with the model and the method."""
    stubs = dict.fromkeys(h for _, table in tables for h in table.flat_headings[: table.stubs])
    names = [*stubs | dict.fromkeys(h for _, table in tables for h in table.flat_headings)]
    rows = []
    for fit, table in tables:
        for row in table.rows:
            cells = dict(zip(table.flat_headings, row, strict=True))
            labels = model_name(fit), journal_label("method", fit.method)
            rows.append([*labels, *(cells.get(name, "") for name in names)])
    headings = plain_headings("Model", "Method", *names)
    return Table(title, headings, rows, stubs=2 + len(stubs), journal=True)


def all_estimates_table(fits: Sequence[Fit], level: float) -> Table:
    """Return the estimates and intervals of all the fits in one table."""
    tables = []
    for fit in fits:
        estimates = [replace(e, target=b_life_name(e.target)) for e in fit.estimates]
        tables.append((fit, estimates_table(replace(fit, estimates=estimates), level)))
    return _stacked("Estimates", tables)


def all_tests_table(fits: Sequence[Fit]) -> Table | None:
    """Return the likelihood-ratio and chi-square tests of all the fits, if they have any."""
    tables = []
    for fit in fits:
        tests = [(one.name, one.statistic, one.df, one.p_value) for one in fit.tests]
        if fit.chi_square:
            pearson = fit.chi_square
            tests.append(
                ("Pearson's goodness of fit", pearson.statistic, pearson.df, pearson.p_value)
            )
        rows = [
            [name, significant(statistic, 4), Number(df), significant(p_value, 3)]
            for name, statistic, df, p_value in tests
        ]
        if rows:
            tables.append(
                (fit, Table("", plain_headings("Test", "Chi-square", "df", "p-value"), rows))
            )
    return _stacked("Tests", tables) if tables else None


def criteria_lines(fit: Fit) -> list[str]:
    """Return one line with the log-likelihood and information criteria, if the fit has them."""
    if fit.prior:
        criteria_by_name = fit.criteria or {}
        parts = [
            f"{name.upper()} {decimals(criteria_by_name[name], 2)} "
            f"(effective parameters {decimals(criteria_by_name[f'p_{name}'], 2)})"
            for name in ("dic", "waic")
            if criteria_by_name.get(name) is not None
        ]
        return [", ".join(parts)] if parts else []
    if fit.loglik is None:
        return []
    criteria = (f"{CRITERION_NAMES[k]} {decimals(v, 2)}" for k, v in (fit.criteria or {}).items())
    return [", ".join([f"log L {decimals(fit.loglik, 4)}", *criteria])]


def _edf_tests_table(fit: Fit) -> Table | None:
    """Return the goodness-of-fit tests that are based on the empirical distribution function."""
    if not fit.gof:
        return None
    tests = fit.gof.values()
    rows = [["statistic", *(significant(test.statistic, 4) for test in tests)]]
    if any(test.p_value for test in tests):
        label = f"p-value ({fit.diagnostics['resamples_used']} refits)"
        rows.append([label, *(decimals(test.p_value, 3) for test in tests)])
    ks = fit.gof["ks"]
    if ks.p_naive is not None:
        blanks = [Number("")] * (len(tests) - 1)
        rows.append(["uncorrected p-value", significant(ks.p_naive, 4), *blanks])
    return Table(
        "", plain_headings("goodness of fit", *(TEST_NAMES[name] for name in fit.gof)), rows
    )


def _class_label(frequency: Frequency) -> str:
    first, last = frequency.first, frequency.last
    if last is None:
        return f"{first:.0f} or more"
    if first is None:
        return f"up to {last:.0f}"
    return f"{first:.0f} to {last:.0f}" if last > first else f"{first:.0f}"


def _chi_square_table(fit: Fit) -> Table | None:
    """Return the observed and expected frequencies, with Pearson's chi-square test."""
    test = fit.chi_square
    if not test:
        return None
    rows = [[_class_label(c), Number(c.observed), decimals(c.expected, 2)] for c in test.classes]
    verdict = (
        ", with no degree of freedom left for a test"
        if test.p_value is None
        else f" on {pluralize(test.df, 'degree')} of freedom, p = {significant(test.p_value, 3)}"
    )
    notes = [f"Chi-square {significant(test.statistic, 4)}{verdict}."]
    return Table("", plain_headings("class", "observed", "expected"), rows, notes=notes)


def _likelihood_ratio_table(fit: Fit) -> Table | None:
    """Return the likelihood-ratio tests of a model for several samples."""
    rows = [
        [test.name, significant(test.statistic, 4), Number(test.df), significant(test.p_value, 3)]
        for test in fit.tests
    ]
    notes = [f"{test.name}: {test.message}." for test in fit.tests if test.message]
    headings = plain_headings("likelihood-ratio test", "chi-square", "df", "p-value")
    return Table("", headings, rows, notes=notes) if rows else None


def test_tables(fit: Fit) -> list[Table]:
    """Return a table for each kind of hypothesis test that the fit has."""
    tables = (_edf_tests_table(fit), _chi_square_table(fit), _likelihood_ratio_table(fit))
    return [table for table in tables if table]


def _ranking_notes(mles: Sequence[Fit]) -> list[str]:
    """Explain which models are not ranked, and which are reparameterisations of others."""
    notes = supremum_text.supremum_notes(mles)
    if any(fit.criteria and fit.criteria["aicc"] is None for fit in mles):
        notes.append(
            "AICc needs more units than parameters plus one; a model with too few is not ranked."
        )
    if len({fit.discrete for fit in mles if fit.criteria}) > 1:
        notes.append(
            "A probability mass cannot be compared with a density, so the discrete distributions "
            "are not ranked."
        )
    shown = {fit.distribution for fit in mles}
    is_screening = (
        len(shown) > len(DISTINCT_FAMILIES) / 2
    )  # `--dist all` fits only one of two equal models
    for equivalent, name in REPARAMETERIZED_FAMILIES.items():
        if name in shown and (equivalent in shown or is_screening):
            notes.append(f"{equivalent} is {name} in other parameters, so it has the same fit.")
    return notes


def ranking_table(fits: Sequence[Fit]) -> Table | None:
    """Return the maximum-likelihood fits with their AICc and Akaike weights, if several."""
    mles = [fit for fit in fits if fit.method == "mle"]
    if len(mles) < 2:
        return None
    rows = [
        supremum_text.supremum_row(fit, mles)
        or [
            fit.distribution,
            decimals(fit.loglik, 2),
            decimals((fit.criteria or {}).get("aicc"), 2),
            Number("-" if fit.delta_aicc is None else f"{fit.delta_aicc:.2f}"),
            Number("-" if fit.weight is None else f"{fit.weight:.3f}"),
            "" if fit.status == "ok" else fit.status,
        ]
        for fit in supremum_text.with_suprema_in_order(mles)
    ]
    headings = plain_headings("distribution", "log L", "AICc", "delta", "weight", "")
    return Table("Ranked by AICc", headings, rows, notes=_ranking_notes(mles))


def ranking_in_print(ranking: Table) -> Table:
    """Return the table of `ranking_table` with the headings and names of a journal."""
    rows = [
        [distribution_label(name), *values, status.replace("_", " ")]
        for name, *values, status in ranking.rows
    ]
    return with_printed_headings(replace(ranking, rows=rows))


def comparison_in_print(fits: Sequence[Fit]) -> Table:
    """Return the comparison of the classical fits, with the names that a journal gives them."""
    labelled = [replace(fit, distribution=distribution_label(fit.distribution)) for fit in fits]
    return comparison_table(compared_fits(labelled))


def document_tables(data: Mapping[str, Any], fits: Sequence[Fit], level: float) -> list[Table]:
    """Return the tables for Markdown or LaTeX: those of the data and models, then each fit's."""
    ranking = ranking_table(fits)
    tables = [data_summary_table(data)]
    if ranking:
        tables += [comparison_in_print(fits), ranking_in_print(ranking)]
    for fit in fits:
        notes = [fit.cdf, *criteria_lines(fit), *remarks(fit)]
        title = heading(fit, in_print=True)
        tables.append(replace(estimates_table(fit, level), title=title, notes=notes))
        title = f"{distribution_label(fit.distribution)} by {journal_label('method', fit.method)}: "
        title += "tests" if fit.model else "goodness of fit"
        tables += [replace(with_printed_headings(one), title=title) for one in test_tables(fit)]
    return [*tables[:-1], replace(tables[-1], notes=[*tables[-1].notes, data_description(data)])]


def _record(fit: Fit, estimate: Estimate, kind: str) -> dict[str, str | float | None]:
    """Return the values for one estimate and one kind of interval, by the name of their column."""
    interval = estimate.intervals.get(kind, Interval(None, None))
    tests = fit.gof or {}
    ks = tests.get("ks")
    return {
        "distribution": fit.distribution,
        "method": fit.method,
        "prior": fit.prior or "",
        "loss": estimate.loss or "",
        "target": estimate.target,
        "status": estimate.status,
        "interval": kind,
        "estimate": estimate.estimate,
        "se": estimate.se,
        "lower": interval.lower,
        "upper": interval.upper,
        "risk": estimate.risk,
        "error_vs_exact": estimate.error_vs_exact,
        "loglik": fit.loglik,
        **{name: (fit.criteria or {}).get(name) for name in CRITERIA},
        "delta_aicc": fit.delta_aicc,
        "weight": fit.weight,
        "ks": ks.statistic if ks else None,
        "ks_p_value": ks.p_value if ks else None,
        "ks_p_naive": ks.p_naive if ks else None,
        "message": estimate.message or fit.message or interval.message or "",
        **({"at": condition(estimate)} if fit.model else {}),
        **{k: tests[k].statistic if k in tests else None for k in TEST_NAMES if k != "ks"},
        "mcse": estimate.mcse,
        **{name: (fit.criteria or {}).get(name) for name in ("dic", "waic")},
    }


def long_table(fits: Sequence[Fit]) -> Table:
    """Return the table for `--format csv`: a row for each estimate and interval, in full."""
    records = [
        _record(fit, estimate, kind)
        for fit in fits
        for estimate in fit.estimates
        for kind in estimate.intervals or [""]
    ]
    rows = [[v if isinstance(v, str) else in_full(v) for v in one.values()] for one in records]
    return Table("", plain_headings(*_record(fits[0], Estimate("", None, ""), "")), rows)


def estimate_records(fits: Sequence[Fit]) -> list[dict[str, str | float]]:
    """Return a record for each estimate, with NaN for a missing number.

    `lower` and `upper` belong to the first kind of interval. Any other adds two columns.
    """
    records = []
    for fit in fits:
        for estimate in fit.estimates:
            first, *others = estimate.intervals or [""]
            record = _record(fit, estimate, first)
            for kind in others:
                interval = estimate.intervals[kind]
                record |= {f"{kind}_lower": interval.lower, f"{kind}_upper": interval.upper}
            records.append({k: math.nan if v is None else v for k, v in record.items()})
    return records
