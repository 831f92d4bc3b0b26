"""Tables 8 to 10 and the mean time to failure."""

import lifebayes
from lifebayes.auditing.cells import Finding
from lifebayes.auditing.evidence import check_explanation
from lifebayes.auditing.fits.audit_fits import judge_fits
from lifebayes.auditing.studies.reruns import DIAGONAL
from lifebayes.auditing.values import Value
from lifebayes.inference.descriptive import summarise
from lifebayes.numerics.arrays import Array
from lifebayes.papers.jabarali2024.risks import loss_of, read_risks
from lifebayes.papers.paper import Paper, at_printed, fit, fit_row, fits, known
from lifebayes.report.table import Number, Table, decimals, plain_headings

_MODELS = {"qted": "qted", "ed": "exponential", "ged": "ged"}
# The paper calls the first parameter theta and the second lambda in every model.
_NAMES = {"ed": {"theta": "rate"}, "ged": {"theta": "shape", "lambda": "rate"}}
_LOSSES = ("self", "plf", "linex(-1)", "linex(1)")
_METHODS = ("exact", "lindley", "tk", "lindley_diagonal")

SKEWNESS = Finding(
    "skewness_convention",
    "The skewness is m3/s^3, with the divisor n - 1 in s. We give m3/m2^1.5, which is the "
    "convention of the printed kurtosis.",
)
PLUG_IN = Finding(
    "mttf_by_plug_in",
    "The MTTF is the mean of the distribution at the LINEX estimates with m = -1. We give the "
    "posterior mean of the MTTF.",
    inputs="Table 10's estimates",
)


def _summary(paper: Paper, times: Array) -> None:
    summary = summarise(times)
    for cell in paper.sheet.where(table=8):
        cell.computed = Value(summary[cell["stat"]])
    shrink = (1 - 1 / len(times)) ** 1.5
    paper.sheet.one(table=8, stat="skewness").read_as(SKEWNESS, summary["skewness"] * shrink)


def _models(paper: Paper, times: Array) -> None:
    rows = []
    for row in paper.sheet.where(table=9).groups("model"):
        names = _NAMES.get(row["model"], {}) | {"ks_pvalue": "p_value"}
        cells = {names.get(name, name): c for c in row for name in [c["target"] or c["stat"]]}
        rows.append(fit_row(times, _MODELS[row["model"]], cells))
    judge_fits(rows)
    best, second, _ = paper.compare("fits", "the Kevlar data", times, list(_MODELS.values()))
    paper.conclusions.append(
        f"On the Kevlar data the least AICc of the three is that of {best.distribution}, "
        f"{known(second.delta_aicc):.2f} below {second.distribution}."
    )


def _bayes(paper: Paper, times: Array) -> None:
    found = dict(
        zip(_METHODS, fits(times, "qted", method=_METHODS, loss=_LOSSES).fits, strict=True)
    )
    mle, cells = fit(times, "qted"), paper.sheet.where(table=10)
    for cell in cells.where(method="mle"):
        cell.computed = Value(mle.parameters[cell["target"]])
    keys = {cell: (cell["target"], loss_of(cell)) for cell in cells.where(method="")}
    for cell, key in keys.items():
        cell.computed = Value(known(getattr(found["exact"][key], cell["stat"])))
    estimates = cells.where(method="", stat="estimate")
    check_explanation(
        DIAGONAL, {c: known(found["lindley_diagonal"][keys[c]].estimate) for c in estimates}
    )
    for of_target in cells.where(method="").groups("target"):
        read_risks(of_target, one_sample=True)
    rows = [
        [name, method]
        + [
            Number(f"{decimals(e.estimate, 6)} ({decimals(e.risk, 6)})")
            for e in (one[name, s] for s in _LOSSES)
        ]
        for name in mle.parameters
        for method, one in found.items()
    ]
    title = "Bayes estimates from the Kevlar data by four methods, with posterior risks"
    paper.tables["table10_methods"] = Table(
        title, plain_headings("target", "method", *_LOSSES), rows, 2
    )
    printed = cells.where(m=-1, stat="estimate").by("target")
    mttf = paper.sheet.one(table="text")
    mttf.computed = Value(known(fit(times, "qted", method="exact", target="mean")["mean"].estimate))
    if plugged := at_printed("qted", printed):
        mttf.read_as(PLUG_IN, plugged.mean(), *printed.values())
    points = [
        {name: known(found[method][name, "linex(-1)"].estimate) for name in mle.parameters}
        for method in ("exact", "lindley_diagonal")
    ]
    title = "The QTED at the LINEX estimates (m = -1): exact, and as published"
    curves = [lifebayes.distribution("qted", **point) for point in points]
    paper.draw_curves("curves", title, curves)
    variance = [known(found[m]["lambda", "self"].risk) for m in ("lindley_diagonal", "exact")]
    paper.conclusions.append(
        f"The published approximation puts the posterior variance of lambda at {variance[0]:.4f}, "
        f"and the exact posterior at {variance[1]:.4f}. The MTTF is {mttf.computed.value:.3f}, not "
        f"{mttf.printed.value:.3f}."
    )


def reproduce(paper: Paper) -> None:
    times = paper.data("kevlar_373_epoxy")
    for part in (_summary, _models, _bayes):
        part(paper, times)
