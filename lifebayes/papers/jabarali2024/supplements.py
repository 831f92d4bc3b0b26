"""Tables 1 and 7, which hold the paper's formulas and its data, and no results."""

from lifebayes.numerics.arrays import Array
from lifebayes.papers.jabarali2024.kevlar import KEVLAR
from lifebayes.papers.procedure import Paper
from lifebayes.report.table import Number, Table, decimals, plain_headings
from lifebayes.report.text import symbols

_COLUMNS = 10  # of the table of data

# Each row has a loss, its Bayes estimator and the posterior risk of that estimator.
_FORMULAS = (
    (
        r"SELF = $(\hat\alpha - \alpha)^2$",
        r"$\hat\alpha_{BS} = E(\alpha|x)$",
        r"$E(\alpha^2|x) - [E(\alpha|x)]^2$",
    ),
    (
        r"PLF = $(\hat\alpha - \alpha)^2/\hat\alpha$",
        r"$\hat\alpha_{BP} = √E(\alpha^2|x)$",
        r"$2[√E(\alpha^2|x) - E(\alpha|x)]$",
    ),
    (
        r"LINEX = $e^{m(\hat\alpha - \alpha)} - m(\hat\alpha - \alpha) - 1$",
        r"$\hat\alpha_{BL} = -(1/m) log E(e^{-m\alpha}|x)$",
        r"$log E(e^{-m\alpha}|x) + m E(\alpha|x)$",
    ),
)


def _table1() -> Table:
    return Table(
        "Table 1. Bayes estimators under the three losses",
        plain_headings("Loss Function", "Bayes Estimator", "Posterior Risk"),
        [list(map(symbols, row)) for row in _FORMULAS],
        notes=["These are the losses self, plf and linex(m)."],
        journal=True,
    )


def _table7(times: Array) -> Table:
    entries = [decimals(time, 4) for time in times]
    entries += [Number("")] * (-len(entries) % _COLUMNS)  # to fill the last row
    return Table(
        "Table 7. The Kevlar data",
        plain_headings(*map(str, range(1, _COLUMNS + 1))),
        [entries[start : start + _COLUMNS] for start in range(0, len(entries), _COLUMNS)],
        stubs=0,
        notes=["The 76 lifetimes are listed ten to a line."],
        journal=True,
    )


def add_tables(paper: Paper) -> None:
    paper.tables["table1"] = _table1()
    paper.tables["table7"] = _table7(paper.data(KEVLAR))
