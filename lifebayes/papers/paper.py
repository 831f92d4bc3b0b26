"""The state of one paper while it is rebuilt, and the library calls that the papers share.

Each paper has a paper file, configs/<paper>/paper.yml, for the tables and figures that the
ordinary commands make, and a package for what they cannot. The package's `reproduce(paper)`
computes a value for each printed cell, records the evidence on that cell, and adds tables, figures
and conclusions to the `Paper`. Its `summarize(paper)` then returns the `PaperSummary` with which
the paper's page opens. A package never sets a verdict: the audit derives those from the evidence.
"""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import lifebayes
from lifebayes.api.fit import FitResult
from lifebayes.auditing.cells import PrintedCell, PrintedTable
from lifebayes.auditing.fits.fitted import FittedModel
from lifebayes.auditing.fits.rows import FitRow
from lifebayes.auditing.simulations import Simulation
from lifebayes.distributions.frozen import Distribution
from lifebayes.distributions.model import Model
from lifebayes.errors import InputError
from lifebayes.inference.methods import method_name
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import Progress
from lifebayes.io.config import Config, load_config
from lifebayes.io.data import read_data
from lifebayes.io.families import load_family
from lifebayes.io.files import bundled
from lifebayes.numerics.arrays import Array
from lifebayes.report.distribution_plots import curves_figure
from lifebayes.report.document import EmbeddedFigure
from lifebayes.report.plots import paper_figure
from lifebayes.report.table import Table
from lifebayes.samples.observations import Observations
from lifebayes.simulation.design import design_of
from lifebayes.simulation.results import Results
from lifebayes.simulation.workers import Workers

_DEFAULT_CURVES = ("pdf", "cdf", "sf", "hazard")
_ABBREVIATIONS = ("apeir", "apir", "ire", "qted", "tapir")  # families that are named by initials


@dataclass(frozen=True)
class TableSummary:
    """What a reader needs to know about one printed table.

    `reason` is one sentence on why the table does or does not reproduce. `method` is one sentence
    on how the grid that matches the paper was computed. It is empty if no procedure other than
    the correct one is known to give the table.
    """

    reason: str
    method: str = ""


@dataclass(frozen=True)
class PaperSummary:
    """Three or four plain sentences on the outcome, and each table's summary.

    The keys of `tables` are those of the column `table` in the paper's printed.csv.
    """

    sentences: Sequence[str]
    tables: Mapping[str, TableSummary]


@cache
def config_of(paper: str, name: str) -> Config:
    """Load the bundled study configs/<paper>/<name>.yaml."""
    return load_config(bundled(f"configs/{paper}/{name}.yaml"))


@dataclass
class Paper:
    """The printed cells of one paper, and the results that its package has added so far.

    `tables` and `figures` are keyed by their file names, without the extension. The paper's own
    result tables are not among them, because those are laid out from the printed cells.
    `conventions` holds paragraphs on how we read the paper, and `conclusions` holds paragraphs on
    what the results mean for the paper's conclusions.
    """

    name: str
    workers: Workers
    progress: Progress
    tables: dict[str, Table] = field(default_factory=dict)
    figures: dict[str, EmbeddedFigure] = field(default_factory=dict)
    conventions: list[str] = field(default_factory=list)
    conclusions: list[str] = field(default_factory=list)
    _studies: dict[str, Simulation] = field(default_factory=dict)  # by the name of each config

    @cached_property
    def sheet(self) -> PrintedTable:
        """All the printed cells, read from data/<paper>/printed.csv."""
        with bundled(f"data/{self.name}/printed.csv").open(encoding="utf-8", newline="") as file:
            return PrintedTable.of(list(csv.DictReader(file)))

    def data(self, name: str) -> Array:
        """Return the complete sample in data/<paper>/<name>.csv, in the order of the file."""
        return read_data(str(bundled(f"data/{self.name}/{name}.csv"))).observations.left

    def config(self, name: str) -> Config:
        return config_of(self.name, name)

    def study(self, *names: str) -> Simulation:
        """Return one simulation that serves all the named configs.

        The configs must differ only in their methods, losses and targets.
        """
        design = self.config(names[0]).design
        if len(names) > 1:
            configs = [self.config(name).resolved for name in names]
            merged = {
                key: [item for config in configs for item in config[key]]
                for key in ("methods", "losses", "targets")
            }
            design = design_of({**design.config, **merged})

        def progress(_: str, done: float, total: float) -> None:
            self.progress(f"{self.name} {names[0]}", done, total)

        simulation = Simulation(design, design.replicates, self.workers, progress)
        self._studies = dict.fromkeys(names, simulation) | self._studies
        return simulation

    def results_of(self, config: str) -> Results:
        """Return the results of a config, from a study that has already run if one serves it."""
        if config not in self._studies:
            self.study(config)
        return self._studies[config].results

    def draw(self, name: str, caption: str, figure: Any) -> None:
        """Add a Matplotlib figure, which is saved as `name`.png and `name`.pdf."""
        self.figures[name] = paper_figure(name, caption, figure)

    def draw_curves(
        self, name: str, caption: str, distributions: Sequence[Distribution], *curves: str
    ) -> None:
        """Add a figure with a panel for each named function, such as "pdf" or "hazard"."""
        self.draw(name, caption, curves_figure(distributions, "", curves or _DEFAULT_CURVES))


def fits(times: Array, dist: str | Sequence[str], **options: Any) -> FitResult:
    """Call `lifebayes.fit` without the bootstrap p-values, which none of the papers has."""
    return lifebayes.fit(times, dist, resamples=0, **options)


def fit(times: Array, dist: str, **options: Any) -> Fit:
    """Fit one family by one method."""
    return fits(times, dist, **options).fits[0]


def fit_row(
    times: Array, dist: str, cells: Mapping[str, PrintedCell], method: str = "mle"
) -> FitRow:
    """Prepare one printed row of a fit for the audit.

    `cells` is keyed by the audit's names for the quantities, such as "aic" or a parameter's name.
    """
    model = Model.of(*load_family(dist))
    return FitRow(
        dist, FittedModel(Observations.complete(times), model, method_name(method)), {**cells}
    )


def at_printed(dist: str, cells: Mapping[str, PrintedCell]) -> Distribution | None:
    """Return the distribution at printed estimates, or None if they are outside its domain."""
    estimates = {name: cell.printed.value for name, cell in cells.items()}
    try:
        return lifebayes.distribution(dist, **estimates)
    except InputError:
        return None


def count_explained_by(cells: Iterable[PrintedCell], *finding_names: str) -> int:
    """Count the cells that are consistent with the value that one of these findings gives them.

    This includes cells with too few digits to confirm a value, which the verdicts do not count.
    """
    return sum(
        any(
            explanation.finding.name in finding_names and explanation.admits(cell.printed)
            for explanation in cell.explanations
        )
        for cell in cells
    )


def plain_name(result: Fit) -> str:
    """Return the name of a fitted family as prose has it, such as "the inverse Rayleigh"."""
    if result.distribution in _ABBREVIATIONS:
        return f"the {result.distribution.upper()}"
    return "the " + result.distribution.replace("_", " ").replace("rayleigh", "Rayleigh")


def nan_if_none(value: float | None) -> float:
    return math.nan if value is None else value
