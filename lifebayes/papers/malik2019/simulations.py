"""Table 1: four models fitted to one simulated sample of each size."""

import lifebayes
from lifebayes.auditing.cells import Finding, PrintedTable
from lifebayes.distributions.frozen import Distribution
from lifebayes.papers.malik2019 import consistency
from lifebayes.papers.malik2019.as_published import MODELS, PARAMETERS
from lifebayes.papers.malik2019.consistency import CRITERIA
from lifebayes.papers.procedure import Paper, fit, nan_if_none
from lifebayes.report.table import Number, Table, plain_headings, significant

NO_SEED = Finding(
    "no_seed",
    "Each block of Table 1 is one random sample, and the paper gives neither it nor its seed.",
    cause="convention",
)


def _fits_to_our_samples(population: Distribution, sizes: list[int]) -> Table:
    columns, rows = (*PARAMETERS, "negloglik", *CRITERIA), []
    for n in sizes:
        times = population.rvs(n, random_state=n)
        for label, family in MODELS.items():
            result = fit(times, family)
            values = {**result.parameters, **(result.criteria or {})}
            values["negloglik"] = -nan_if_none(result.loglik)
            numbers = [significant(values.get(column), 5) for column in columns]
            rows.append([Number(n), label, result.status, *numbers])
    title = "Table 1's fits to samples of our own, each seeded with its n"
    return Table(title, plain_headings("n", "model", "status", *columns), rows, 2)


def models_with_least_aic(table: PrintedTable) -> list[str]:
    """Return for each block the model whose printed log-likelihood gives the least AIC."""
    return [
        min(block.where(stat="aic"), key=lambda cell: cell.computed.value)["model"]
        for block in table.groups("n")
    ]


def reproduce(paper: Paper) -> None:
    table, design = paper.sheet.where(table=1), paper.config("table1").design
    population = lifebayes.distribution("tapir", **design.cells[0].scenario.values)
    for cell in table:
        cell.unpublished = NO_SEED
    consistency.check_criteria(table)
    paper.tables["table1_consistency"] = consistency.check_lambdas(table, population)
    sizes = [int(block["n"]) for block in table.groups("n")]
    paper.tables["table1_own_samples"] = _fits_to_our_samples(population, sizes)
    winners = models_with_least_aic(table)
    paper.facts |= {
        "table1_samples": len(winners),
        "tapir_has_least_aic": winners.count("tapird"),
        "rd_has_least_aic": winners.count("rd"),
    }
