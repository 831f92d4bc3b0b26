"""Tables 3 and 4: the elicited prior, and the mixture posterior from seven records."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import lifebayes
from lifebayes.auditing import identities
from lifebayes.auditing.cells import Finding, PrintedCell, PrintedTable, record_violation
from lifebayes.auditing.evidence import check_explanation
from lifebayes.auditing.values import Value
from lifebayes.bayes.priors.discrete_gamma import elicit
from lifebayes.distributions.catalogue import builtin
from lifebayes.errors import InputError
from lifebayes.inference.results import Fit
from lifebayes.numerics.arrays import Array
from lifebayes.papers.alessa2023.bootstrap import RECORDS, TARGETS
from lifebayes.papers.alessa2023.simulations import loss_of
from lifebayes.papers.paper import Paper, at_printed, fit, fits, known

_SIGMAS = np.round(0.5 + 0.07 * np.arange(10), 2)
_TIMES, _RELIABILITIES = (0.027, 0.241), (0.78, 0.36)
_C = 5  # of the weighted LINEX loss in Table 4
_POINT = 1e7  # the shape of a gamma prior that is all but a point
_OTHER = {"rho": "sigma", "sigma": "rho", "R": "R"}

SIGN = Finding(
    "sign_in_U", "U is the product of y^(sigma - 1) over the records, instead of y^(-sigma - 1)."
)
WEIGHTS = Finding(
    "weights_from_wrong_U",
    "The posterior weights use that U, and a first prior that is all but a point. "
    "The Bayes estimates of Table 4 follow from those weights, with rho and sigma exchanged.",
    inferred="one number (the first prior's mean, fitted to the ten weights), t = 0.4 and c = 5",
)
EXCHANGED = Finding("columns_exchanged", "In Table 4 the columns of rho and sigma are exchanged.")
ERRORS = Finding(
    "errors_from_the_text",
    "Errors are measured from the two numbers that the text calls the complete-sample MLE, and "
    "from the reliability at those. We measure them from the actual complete-sample MLE.",
    inferred="t = 0.4",
    inputs="the two numbers in the text, and the estimate beside the error",
)
ERROR_CONFLICT = Finding(
    "error_contradicts_estimate",
    "The error is not the distance of the estimate beside it from the paper's reference value.",
)
NOT_THE_MLE = Finding(
    "not_the_complete_mle",
    "The two numbers are not the MLE from the 19 reciprocals in either order.",
)


@dataclass(frozen=True)
class _Prior:
    records: Array
    shapes: Array
    rates: Array
    weights: Array

    def posterior(self, **options: object) -> Fit:
        lists = {key: getattr(self, key) for key in ("shapes", "rates", "weights")}
        lists["values"] = _SIGMAS[: len(self.shapes)]
        text = ", ".join(f"{name}={values.tolist()}" for name, values in lists.items())
        prior = {"rho,sigma": f"discrete_gamma({text})"}
        return fit(self.records, "iw", records="lower", method="exact", prior=prior, **options)

    @cached_property
    def posterior_weights(self) -> Array:
        return np.array(self.posterior(target="sigma").diagnostics["posterior_weights"])


def _elicited(table: PrintedTable, records: Array) -> _Prior:
    """Where the two reliabilities admit no prior, the printed pair is taken as given."""
    pairs = []
    for sigma, row in zip(_SIGMAS, table.groups("j"), strict=True):
        cells = row.one(quantity="phi"), row.one(quantity="Theta")
        try:
            pair = elicit(
                builtin("inverse_weibull"), "rho", {"sigma": sigma}, _TIMES, _RELIABILITIES
            )
        except InputError as error:
            reason = str(error).split(". Drop")[0]
            record_violation(Finding("no_prior_exists", f"{reason[0].upper()}{reason[1:]}."), cells)
            pairs.append([min(max(cell.printed.value, 1e-3), 1e9) for cell in cells])
        else:
            cells[0].computed, cells[1].computed = map(Value, pair)
            pairs.append(list(pair))
    shapes, rates = np.transpose(pairs)
    return _Prior(records, shapes, rates, np.full(len(_SIGMAS), 1 / len(_SIGMAS)))


def _as_published(prior: _Prior, printed: PrintedTable) -> _Prior:
    """The wrong U amounts to other prior weights. The first mean is fitted to the printed g."""
    from scipy.optimize import least_squares

    tilted = replace(prior, weights=np.prod(prior.records) ** (2 * _SIGMAS))

    def with_first(log_mean: Array, count: int = len(_SIGMAS)) -> _Prior:
        shapes = np.r_[_POINT, prior.shapes[1:count]]
        rates = np.r_[_POINT / np.exp(log_mean), prior.rates[1:count]]
        return _Prior(prior.records, shapes, rates, tilted.weights[:count])

    def gaps(log_mean: Array) -> list[float]:
        (first, second), rest = (
            with_first(log_mean, 2).posterior_weights,
            tilted.posterior_weights[1:],
        )
        weights = np.r_[first / second * rest[0], rest]  # the others keep their ratios
        weights /= weights.sum()
        cells = [cell.printed.beside(g) for cell, g in zip(printed, weights, strict=True)]
        return [(g - cell.value) / cell.unit for cell, g in zip(cells, weights, strict=True)]

    start = np.log(prior.shapes[1:2] / prior.rates[1:2])
    return with_first(least_squares(gaps, start, diff_step=1e-4, xtol=1e-7, max_nfev=8).x)


def _table3(table: PrintedTable, records: Array) -> tuple[_Prior, _Prior]:
    prior = _elicited(table, records)
    published = _as_published(prior, table.where(quantity="g"))
    product = np.prod(records)
    right = {
        "tau": prior.weights,
        "sigma": _SIGMAS,
        "U": product ** (-_SIGMAS - 1),
        "g": prior.posterior_weights,
    }
    wrong = {
        "U": (SIGN, product ** (_SIGMAS - 1)),
        "g": (WEIGHTS, published.posterior_weights),
    }
    for name, values in right.items():
        for j, cell in enumerate(table.where(quantity=name)):
            cell.computed, cell.given = Value(float(values[j])), name in ("tau", "sigma")
    for name, (finding, values) in wrong.items():
        check_explanation(
            finding, dict(zip(table.where(quantity=name), values.tolist(), strict=True))
        )
    return prior, published


def _estimates(table: PrintedTable, records: Array, prior: _Prior, published: _Prior) -> None:
    targets = list(TARGETS.values())
    mle = fit(records, "iw", records="lower", target=targets)
    for cell in table.where(method="mle", stat="estimate"):
        cell.computed = Value(known(mle[TARGETS[cell["target"]]].estimate))
        if cell["target"] != "R":
            cell.read_as(EXCHANGED, known(mle[_OTHER[cell["target"]]].estimate))
    bayes = table.where(method="", stat="estimate")
    losses = [loss_of(cell, _C) for cell in bayes]
    right, wrong = (p.posterior(target=targets, loss=losses) for p in (prior, published))
    for cell, loss in zip(bayes, losses, strict=True):
        cell.computed = Value(known(right[TARGETS[cell["target"]], loss].estimate))
    published_values: dict[PrintedCell, Value | float] = {
        cell: known(wrong[TARGETS[_OTHER[cell["target"]]], loss].estimate)
        for cell, loss in zip(bayes, losses, strict=True)
    }
    check_explanation(
        WEIGHTS, published_values, [bayes.where(target=("rho", "sigma")), bayes.where(loss="self")]
    )
    for group in bayes.groups("target"):
        by_loss = {loss_of(cell, _C): cell for cell in group}
        identities.check_order(by_loss, exact=True, probability=group["target"] == "R")


def _error(
    cell: PrintedCell, estimate: PrintedCell, actual: float, quoted: float, text: PrintedTable
) -> None:
    cell.computed = replace(estimate.computed, value=abs(estimate.computed.value - actual))
    # A bootstrap's error may be a mean distance, which is no distance of the mean.
    firm = cell["method"] != "bootstrap"
    identities.equal(ERROR_CONFLICT, cell, lambda value: abs(value - quoted), estimate, firm=firm)
    cell.read_as(ERRORS, abs(estimate.printed.value - quoted), estimate, *text)


def reproduce(paper: Paper) -> None:
    records, table = paper.data(RECORDS), paper.sheet.where(table=4)
    prior, published = _table3(paper.sheet.where(table=3), records)
    _estimates(table, records, prior, published)
    complete = fits(
        paper.data("insulating_fluid_34kv_reciprocal"), "iw", target=list(TARGETS.values())
    )
    actual = {name: known(complete.fits[0][target].estimate) for name, target in TARGETS.items()}
    text = paper.sheet.where(table="text")
    for cell in text:
        cell.computed, cell.remark = Value(actual[cell["target"]]), NOT_THE_MLE
        if Value(actual[_OTHER[cell["target"]]]).matches(cell.printed):
            cell.read_as(EXCHANGED, actual[_OTHER[cell["target"]]])
    quoted = {cell["target"]: cell.printed.value for cell in text}
    at_quoted = at_printed("iw", text.by("target"))
    quoted["R"] = float(at_quoted.sf(0.4)) if at_quoted else np.nan
    for pair in table.groups("row", "target"):
        name = pair["target"]
        _error(
            pair.one(stat="abs_error"), pair.one(stat="estimate"), actual[name], quoted[name], text
        )
    paper.draw("fits", "The inverse Weibull fitted to the 19 reciprocals", complete.plot())
    points = [fit(records, "iw", records="lower"), prior.posterior(), complete.fits[0]]
    title = "The inverse Weibull at the record MLE, the posterior mean and the complete-sample MLE"
    curves = [lifebayes.distribution("iw", **one.parameters) for one in points]
    paper.draw_curves("curves", title, curves)
    weights = [p.posterior_weights for p in (prior, published)]
    paper.conventions.append(
        "No prior meets the two reliabilities at sigma = 0.5, so the computed posterior takes that "
        "row's printed phi and Theta as given. Table 4 is computed with t = 0.4 and c = 5, which "
        "are inferred from its cells."
    )
    paper.conclusions.append(
        f"The real-data example does not hold. The published weights give sigma = 0.5 a posterior "
        f"probability of {weights[1][0]:.3f}; with the right U it is {weights[0][0]:.3f}, and the "
        f"weights peak at sigma = {_SIGMAS[weights[0].argmax()]:g}."
    )
