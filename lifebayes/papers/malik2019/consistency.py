"""Table 1: checks of its cells against one another.

Each block of the table is one unpublished random sample, so no cell can be recomputed. Two things
can still be checked. The information criteria must follow from the log-likelihood in their row.
And at given values of alpha and beta, the ratio of a model's MLE of lambda to that of the inverse
Rayleigh (RD) hardly depends on the sample. A cell that passes is not counted as reproduced.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from lifebayes.auditing.cells import Finding, PrintedCell, PrintedTable, record_violation
from lifebayes.auditing.fits.quantities import Statistics, criterion
from lifebayes.auditing.values import Value
from lifebayes.distributions.frozen import Distribution
from lifebayes.numerics.arrays import Array
from lifebayes.papers.malik2019 import as_published
from lifebayes.papers.malik2019.as_published import PARAMETERS
from lifebayes.report.table import Number, Table, decimals, plain_headings

CRITERIA = ("aic", "bic", "aicc")

_SAMPLES = 100  # enough to estimate the mean and standard deviation of a ratio that varies by 1%
_STANDARD_DEVIATIONS = 3  # by which a ratio may differ from its mean, as elsewhere in the audit

CONSISTENT = Finding(
    "consistent_with_other_cells",
    "The sample is unpublished, so the cell cannot be recomputed. It agrees with the value that "
    "other printed cells imply, which is the value that we show. A criterion follows from the "
    "log-likelihood of its row, and a lambda from the RD's lambda and the shape of its row. The "
    "TRD's lambda agrees only if the sign of its beta is reversed.",
    inputs="the other cells of the same block",
    cause="convention",
)
THREE_PARAMETERS = Finding(
    "aicc_with_three_parameters",
    "In Table 1 the APIRD's AICc has the correction for n = 72 and three parameters. It has two.",
    inferred="n = 72 and k = 3",
    inputs="the row's negative log-likelihood",
    cause="error",
    fitted=2,
)
BLOCK_OF_50 = Finding(
    "block_of_50",
    "In the block labelled n = 75, the BIC is that of n = 50.",
    inferred="n = 50",
    inputs="the row's negative log-likelihood",
    cause="error",
    fitted=1,
)
# The other formulas that a criterion may follow: its name, the finding, and the formula.
_OTHER_FORMULAS: list[tuple[str, Finding, Callable[[Statistics], float]]] = [
    ("aicc", as_published.AICC, as_published.aicc),
    ("aicc", THREE_PARAMETERS, partial(as_published.aicc_with_n_72, k=3)),
    ("bic", BLOCK_OF_50, lambda statistics: criterion("bic", {**statistics, "n": 50})),
]


def _record_implied_value(cell: PrintedCell, value: Value) -> None:
    """Show the value that other cells imply, without counting agreement as a reproduction."""
    cell.computed = value
    if value.matches(cell.printed):
        cell.given, cell.remark = True, CONSISTENT


def _from_loglik(row: PrintedTable, formula: Callable[[Statistics], float]) -> Value:
    """Apply the formula of a criterion to the row's printed log-likelihood.

    The paper both rounds and truncates, so the log-likelihood may be off by one last digit, which
    a criterion doubles.
    """
    printed = row.one(stat="negloglik").printed
    k = len(row.where(stat=PARAMETERS).cells)
    statistics = {"loglik": -printed.value, "k": k, "n": float(row["n"])}
    return Value(formula(statistics), input_error=2 * printed.unit)


def check_criteria(table: PrintedTable) -> None:
    """Compare every AIC, BIC and AICc with the log-likelihood in its row."""
    for row in table.groups("row"):
        for name in CRITERIA:
            _record_implied_value(row.one(stat=name), _from_loglik(row, partial(criterion, name)))
        for name, finding, formula in _OTHER_FORMULAS:
            cell, value = row.one(stat=name), _from_loglik(row, formula)
            if cell.unexplained and value.matches(cell.printed):
                cell.add_explanation(finding, value, row.one(stat="negloglik"))
    aics = table.where(model="tapird", stat="aic")
    comparisons = ", ".join(
        f"{cell.computed.value:.2f} against {cell.printed.text} at n = {cell['n']}" for cell in aics
    )
    finding = Finding(
        "criterion_contradicts_likelihood",
        "The criterion does not follow from the log-likelihood in its own row. For the TAPIRD the "
        f"printed log-likelihoods give an AIC of {comparisons}. Its 12 criteria have the right "
        "decimals and are too low by whole numbers, if two log-likelihoods are read as 51.780 and "
        "920.685, which is close to what the APIRD rows predict. The OCR text may be at fault.",
        inputs="the row's negative log-likelihood",
        cause="error",
    )
    for cell in table.where(stat=CRITERIA):
        if cell.missed:
            record_violation(finding, [cell], implied=cell.computed.value)


def lambda_ratio(times: Array, alpha: float, beta: float) -> float:
    """Return the MLE of lambda at fixed alpha and beta, divided by the inverse Rayleigh's MLE."""
    log_alpha, inverse_squares = np.log(alpha), times**-2.0
    exponents = inverse_squares / inverse_squares.mean()  # lambda/x^2 at the RD's MLE

    def mean_score(ratio: float) -> float:
        u = np.exp(-ratio * exponents)
        cdf = u * exprel(log_alpha * u) / exprel(log_alpha)  # (alpha^u - 1)/(alpha - 1)
        slope = np.exp(log_alpha * u) / exprel(log_alpha)  # its derivative in u
        transmuted = 2 * beta * slope / (1 + beta - 2 * beta * cdf)
        return 1 / ratio - 1 + np.mean(exponents * u * (transmuted - log_alpha))

    return float(brentq(mean_score, 0.05, 20))


def implied_lambda(
    samples: Array, alpha: float, beta: float, inverse_rayleigh: PrintedCell
) -> Value:
    """Return the lambda that a shape and the RD's printed lambda imply, with its tolerance."""
    ratios = np.array([lambda_ratio(times, alpha, beta) for times in samples])
    printed = inverse_rayleigh.printed
    tolerance = _STANDARD_DEVIATIONS * ratios.std(ddof=1) * printed.value + printed.unit
    return Value(float(ratios.mean() * printed.value), input_error=float(tolerance))


def _shape(row: PrintedTable) -> tuple[float, float]:
    """Return a row's printed alpha and beta. A model without one has alpha = 1 or beta = 0."""
    printed = {cell["stat"]: cell.printed.value for cell in row}
    return printed.get("alpha", 1.0), printed.get("beta", 0.0)


def _record_inconsistent_rd(block: PrintedTable, implied: dict[str, Value]) -> None:
    """Record a block in which neither alpha power model agrees with the RD's lambda."""
    cell = block.one(model="rd", stat="lambda")
    by_model = [
        cell.printed.value * block.value(model=model, stat="lambda") / implied[model].value
        for model in ("tapird", "apird")
    ]
    cell.computed = Value(float(np.mean(by_model)))
    cell.unpublished = None
    cell.remark = Finding(
        "lambda_contradicts_other_rows",
        f"In the block labelled n = {block['n']}, the TAPIRD and APIRD rows imply that the RD's "
        f"lambda is about {by_model[0]:.2f} and {by_model[1]:.2f}, and "
        f"{cell.printed.text} is printed.",
        inputs="the estimates in those two rows",
        cause="misprint",
    )


def _record_sign_of_beta(comparisons: dict[PrintedCell, str]) -> None:
    finding = Finding(
        "sign_of_beta",
        "By the score equation, the TRD's lambda exceeds the RD's exactly when beta is positive. "
        "These rows have it the other way round, and are consistent once the sign of beta is "
        f"reversed, as in Tables 2 and 3. {' '.join(comparisons.values())}",
        inputs="the two lambdas of the block",
        cause="error",
    )
    for cell in comparisons:
        record_violation(finding, [cell], firm=False, implied=-cell.printed.value)


def check_lambdas(table: PrintedTable, population: Distribution) -> Table:
    """Compare each model's lambda with the RD's, and return a table of the comparisons."""
    rows, reversed_signs = [], {}
    for block in table.groups("n"):
        n, reference = int(block["n"]), block.one(model="rd", stat="lambda")
        samples = population.rvs((_SAMPLES, n), random_state=n)
        cells = block.where(model=("tapird", "apird", "trd"), stat="lambda").by("model")
        implied = {
            model: implied_lambda(samples, *_shape(block.where(model=model)), reference)
            for model in cells
        }
        if not any(implied[model].matches(cells[model].printed) for model in ("tapird", "apird")):
            _record_inconsistent_rd(block, implied)
            continue
        beta, as_printed = block.one(model="trd", stat="beta"), implied["trd"]
        opposite = implied_lambda(samples, 1.0, -beta.printed.value, reference)
        if opposite.matches(cells["trd"].printed) and not as_printed.matches(cells["trd"].printed):
            implied["trd"] = opposite
            reversed_signs[beta] = (
                f"At n = {n}, beta = {beta.printed.text} implies lambda = {as_printed.value:.3f}, "
                f"the opposite sign implies {opposite.value:.3f}, and {cells['trd'].printed.text} "
                "is printed."
            )
        for model, cell in cells.items():
            _record_implied_value(cell, implied[model])
            label = "TRD, beta reversed" if implied[model] is opposite else model.upper()
            numbers = decimals(implied[model].value, 3), decimals(implied[model].input_error, 3)
            rows.append([Number(n), label, Number(cell.printed.text), *numbers])
    _record_sign_of_beta(reversed_signs)
    note = (
        f"The implied value is the RD's printed lambda times the mean ratio in {_SAMPLES} samples "
        "from the stated design. The tolerance is three standard deviations, plus one last digit. "
        "A block is left out if its RD row contradicts the other rows."
    )
    headings = plain_headings("n", "model", "printed lambda", "implied lambda", "tolerance")
    return Table("Table 1: each lambda against the RD's lambda", headings, rows, 2, [note])
