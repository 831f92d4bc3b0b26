"""The transmuted alpha power inverse Rayleigh."""

from collections.abc import Callable
from functools import partial

import lifebayes
from lifebayes.auditing.cells import Finding, PrintedCell, PrintedTable, record_violation
from lifebayes.auditing.fits.audit_fits import check_criteria, judge_fits
from lifebayes.auditing.fits.fitted import NEAR
from lifebayes.auditing.fits.quantities import Convention, Statistics, criterion
from lifebayes.auditing.fits.rows import CandidateStatistics, FitRow, bases_in, reading
from lifebayes.auditing.values import Value
from lifebayes.distributions.frozen import Distribution
from lifebayes.inference.results import Fit
from lifebayes.numerics.arrays import Array
from lifebayes.papers.paper import Paper, fit, fit_row, known
from lifebayes.report.table import Number, Table, plain_headings, significant

CITATION = (
    "Malik and Ahmad (2019). Transmuted alpha power inverse Rayleigh distribution: properties and "
    "application. doi:10.3329/jsr.v11i2.38844"
)
TITLES = {
    "1": "Fits to one simulated sample of each size",
    "2": "Fits to the glass fibres",
    "3": "Fits to the guinea pigs",
}

MODELS = {
    "tapird": "tapir",
    "apird": "apir",
    "rd": "inverse_rayleigh",
    "trd": "transmuted_inverse_rayleigh",
}
DATA = {"2": "glass_fibres", "3": "guinea_pigs"}
CAPTION = "The TAPIR at the simulated parameters, and at three sets of our choice"
_PARAMETERS = ("alpha", "lambda", "beta")
_CRITERIA = ("aic", "bic", "aicc")

NO_SEED = Finding("no_seed", "Each block of Table 1 is one random sample, and no seed is given.")
AICC = Finding(
    "aicc_always_n_72",
    "AICc is formed with n = 72 whatever the sample, and with two parameters for RD, which has "
    "one.",
    inferred="n = 72 and k = 2",
    inputs="in Table 1, the row's negative log-likelihood",
)
THREE = Finding(
    "aicc_with_three_parameters",
    "In Table 1 the APIRD's AICc has the correction for n = 72 and three parameters. It has two.",
    inferred="n = 72 and k = 3",
    inputs="the row's negative log-likelihood",
)
FIFTY = Finding(
    "block_of_50",
    "In the block labelled n = 75, the BIC is that of n = 50.",
    inferred="n = 50",
    inputs="the row's negative log-likelihood",
)
BETA_SIGN = Finding(
    "sign_of_beta",
    "By the score equation, the TRD's lambda exceeds the RD's just when beta is positive. The row "
    "has it the other way round, and holds with the opposite sign of beta, as Tables 2 and 3 do.",
    inputs="the two lambdas of the block",
)
OTHER_ALPHA = Finding(
    "not_the_maximum",
    "The row is the best fit with alpha held at the printed value, or at that value times a power "
    "of ten. That point is not the maximum. We suspect a search that began above alpha = 1, and "
    "exponents lost in copying.",
    inferred="alpha, which must then give the row's other cells",
)


def _aicc_for(counted: Callable[[float], float], s: Statistics) -> float:
    """The AIC, and the correction for 72 units and another count of parameters."""
    other = {"loglik": 0, "n": 72, "k": counted(s["k"])}
    return criterion("aic", s) + criterion("aicc", other) - criterion("aic", other)


_AS_PUBLISHED = partial(_aicc_for, lambda k: max(k, 2))
_SLIPS = (
    ("aicc", AICC, _AS_PUBLISHED),
    ("aicc", THREE, partial(_aicc_for, lambda _: 3)),
    ("bic", FIFTY, lambda s: criterion("bic", {**s, "n": 50})),
)


def _row_of(found: Fit) -> dict[str, float]:
    criteria = {name: known(value) for name, value in (found.criteria or {}).items()}
    return found.parameters | {"negloglik": -known(found.loglik)} | criteria


def _named(row: PrintedTable) -> dict[str, PrintedCell]:
    return {name.replace("neg", "-"): cell for name, cell in row.by("stat").items()}


def _simulated_row(row: PrintedTable) -> None:
    """Without the sample, a row can be checked only against itself."""
    cells, sizes = _named(row), {"k": len(row.where(stat=_PARAMETERS).cells), "n": float(row["n"])}
    check_criteria(cells, sizes)
    for name, finding, formula in _SLIPS:
        found = reading(bases_in(cells, sizes), cells[name], formula, finding)
        if cells[name].breaches and found and found.admits(cells[name].printed):
            cells[name].readings.append(found)


def _table1(paper: Paper) -> None:
    table = paper.sheet.where(table=1)
    for cell in table:
        cell.unpublished = NO_SEED
    for row in table.groups("row"):
        _simulated_row(row)
    truth = lifebayes.distribution(
        "tapir", **paper.config("table1").design.cells[0].scenario.values
    )
    columns, rows, winners = (*_PARAMETERS, "negloglik", *_CRITERIA), [], []
    for block in table.groups("n"):
        gap = block.value(model="trd", stat="lambda") - block.value(model="rd", stat="lambda")
        if gap * block.value(model="trd", stat="beta") < 0:
            beta = block.one(model="trd", stat="beta")
            record_violation(BETA_SIGN, [beta])
            beta.ascribe(BETA_SIGN, *block.where(model=("rd", "trd"), stat="lambda"))
        n = int(block["n"])
        for label, dist in MODELS.items():
            found = fit(truth.rvs(n, random_state=n), dist)
            values = _row_of(found)
            rows.append(
                [Number(n), label, found.status, *(significant(values.get(c), 5) for c in columns)]
            )
        own = {
            row["model"]: row.value(stat="negloglik") + len(row.where(stat=_PARAMETERS).cells)
            for row in block.groups("model")
        }
        winners.append(min(own, key=own.__getitem__))
    title = "Table 1's fits to samples of our own, each seeded with its n"
    paper.tables["table1_own_samples"] = Table(
        title, plain_headings("n", "model", "status", *columns), rows, 2
    )
    simulation = paper.study("table1")
    paper.tabulate("table1_many_samples", simulation, "table1")
    paper.draw_mse("mse", "The MLE of the TAPIR", simulation)
    paper.conclusions.append(
        "Table 1 is offered as support for the TAPIR. From its own log-likelihoods the least AIC "
        f"is the TAPIR's in {winners.count('tapird')} of the {len(winners)} blocks, and the "
        f"inverse Rayleigh's in {winners.count('rd')}."
    )


def _other_alpha(row: FitRow, times: Array) -> None:
    """On a flat ridge the likelihood alone does not pin alpha down. Lambda must agree too."""
    cells, alpha = row.cells, row.cells["alpha"].printed.value
    if row.origin or not row.best or not 0 < alpha < 1e12:
        return
    for power in range(4):
        held = fit(times, row.name, fix={"alpha": alpha * 10**power})
        if not Value(-known(held.loglik)).matches(cells["-loglik"].printed):
            continue
        point = held.parameters
        beside = row.fitted.distance(row.best, point) <= NEAR
        if beside or Value(point["lambda"]).matches(cells["lambda"].printed):
            row.more = [CandidateStatistics(OTHER_ALPHA, row.statistics(point))]
            cells["alpha"].ascribe(OTHER_ALPHA)
            return


def _data_tables(paper: Paper) -> None:
    rows = []
    for cells in paper.sheet.where(table=tuple(DATA)).groups("table", "model"):
        times = paper.data(DATA[cells["table"]])
        rows.append(row := fit_row(times, MODELS[cells["model"]], _named(cells)))
        if "alpha" in row.cells:
            _other_alpha(row, times)
    judge_fits(rows, [Convention(AICC, {"aicc": _AS_PUBLISHED}, by_row=True)])


def drawn_laws() -> list[Distribution]:
    points = (3, 3, 0.3), (0.2, 3, 0.9), (20, 1, -0.8), (0.5, 1, -0.3)
    return [lifebayes.distribution("tapir", alpha=a, lambda_=s, beta=b) for a, s, b in points]


def _properties(paper: Paper) -> None:
    tapir = lifebayes.distribution("tapir", alpha=3, lambda_=3, beta=0.3)
    cf = tapir.cf(1)
    values = {
        "density at 2": tapir.pdf(2),
        "CDF at 2": tapir.cdf(2),
        "hazard at 2": tapir.hazard(2),
        "mean": tapir.mean(),
        "second moment": tapir.moment(2),
        "first incomplete moment up to 2": tapir.incomplete_moment(1, 2),
        "mgf at -1": tapir.mgf(-1),
        "mgf at 1": tapir.mgf(1),
        "characteristic function at 1, real part": cf.real,
        "characteristic function at 1, imaginary part": cf.imag,
        "mean residual life at 2": tapir.mean_residual_life(2),
        "mean waiting time at 2": tapir.mean_waiting_time(2),
        "Renyi entropy of order 2": tapir.renyi_entropy(2),
        "density at 2 of the third of five": tapir.order_statistic(3, 5).pdf(2),
    }
    rows = [[name, significant(float(value), 8)] for name, value in values.items()]
    paper.tables["properties"] = Table(
        f"Properties of {tapir!r}", plain_headings("property", "value"), rows
    )
    paper.draw_curves("curves", CAPTION, drawn_laws())


def reproduce(paper: Paper) -> None:
    _table1(paper)
    _data_tables(paper)
    for name in DATA.values():
        times, words = paper.data(name), name.replace("_", " ")
        best = paper.compare(f"fits_{name}", f"the {words}", times, list(MODELS.values()))[0]
        rayleigh = fit(times, "rayleigh")
        aic = [_row_of(one)["aic"] for one in (best, rayleigh)]
        paper.conclusions.append(
            f"On the {words}, {best.distribution} is the best of the four at their true maxima "
            f"(AIC {aic[0]:.2f}). The ordinary Rayleigh has AIC {aic[1]:.2f}, so it fits "
            f"{'better' if aic[1] < aic[0] else 'worse'}."
        )
    _properties(paper)
    paper.conventions.append(
        'The paper\'s "RD" is the inverse Rayleigh, and "TRD" its transmuted form. Table 2 fits '
        "the glass fibres and Table 3 the guinea pigs, the reverse of what the text says. Both are "
        "inferred from the printed likelihoods."
    )
