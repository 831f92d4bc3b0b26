"""The interface between a bundled paper's package and its paper file, and calls that papers share.

A cell is one number that the paper prints. The evidence on a cell consists of its correct value,
its values under other methods of calculation, and any bounds that it violates (see
`auditing.cells.PrintedCell`).

A paper file names its package with the key `procedure`. The package provides two functions:

- `reproduce(paper)` computes a value for each cell of `paper.sheet`, and records the evidence on
  that cell. It may add to `paper.tables` and `paper.figures`, which the paper file shows by name,
  and to `paper.facts`, which its prose quotes. It never sets a verdict, because the audit derives
  those from the evidence. It gives any long computation to `paper.study` or `paper.workers`, which
  save the results so that an interrupted run resumes.
- `errata.errata(paper)` returns the misprints in the paper's equations.
"""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import import_module
from typing import Any

from jinja2 import StrictUndefined, TemplateError
from jinja2.sandbox import ImmutableSandboxedEnvironment

import lifebayes
from lifebayes.api.fit import FitResult
from lifebayes.auditing.cells import PrintedCell, PrintedTable
from lifebayes.auditing.fits.fitted import FittedModel
from lifebayes.auditing.fits.rows import FitRow
from lifebayes.auditing.simulations import Simulation
from lifebayes.auditing.summary import count_sentence
from lifebayes.auditing.verdicts import Judgement, judge
from lifebayes.distributions.frozen import Distribution
from lifebayes.distributions.model import Model
from lifebayes.errors import InputError, excerpt
from lifebayes.inference.methods import method_name
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import Progress
from lifebayes.io.config import Config, load_config
from lifebayes.io.data import read_data
from lifebayes.io.families import load_family
from lifebayes.io.files import bundled
from lifebayes.io.yaml_files import read_yaml
from lifebayes.numerics.arrays import Array
from lifebayes.papers.errata import Errata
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

OCR_CAVEAT = (
    "We worked from OCR text, so a discrepancy may be due to the OCR and not to the authors. "
    "No author has confirmed a finding."
)


def citation_of(paper: str) -> str:
    return str(read_yaml(bundled(f"configs/{paper}/paper.yml")).content["citation"])


def table_heading(table: str) -> str:
    """Return the heading for a value of the column `table`, which is a number or "text"."""
    return f"Table {table}" if table.isdigit() else "In the text"


@cache
def config_of(paper: str, name: str) -> Config:
    """Load the bundled study configs/<paper>/<name>.yaml."""
    return load_config(bundled(f"configs/{paper}/{name}.yaml"))


@dataclass
class Paper:
    """The printed cells of one paper, and the results that its package has added so far.

    It is the working state of a procedure. A `PaperFile` holds the settings that were read from
    YAML, and a `BuiltPaper` holds the finished files.

    `tables` and `figures` are keyed by their file names, without the extension. The paper's own
    result tables are not among them, because those are laid out from the printed cells.
    `facts` holds the numbers and names that the prose of the paper file quotes.
    """

    name: str
    workers: Workers
    progress: Progress
    tables: dict[str, Table] = field(default_factory=dict)
    figures: dict[str, EmbeddedFigure] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    _studies: dict[str, Simulation] = field(default_factory=dict)  # by the name of each config

    @cached_property
    def sheet(self) -> PrintedTable:
        """The printed cells of all the paper's tables, read from data/<paper>/printed.csv."""
        with bundled(f"data/{self.name}/printed.csv").open(encoding="utf-8", newline="") as file:
            return PrintedTable.of(list(csv.DictReader(file)))

    def reproduce(self) -> None:
        import_module(f"lifebayes.papers.{self.name}").reproduce(self)

    def errata(self) -> Errata:
        errata: Errata = import_module(f"lifebayes.papers.{self.name}.errata").errata(self)
        return errata

    @cached_property
    def judgements(self) -> list[Judgement]:
        """The verdict on each cell. This must not be read until all the evidence is recorded."""
        return [judge(cell) for cell in self.sheet]

    @cached_property
    def judgements_by_table(self) -> dict[str, list[Judgement]]:
        tables: dict[str, list[Judgement]] = {}
        for judgement in self.judgements:
            tables.setdefault(judgement.cell["table"], []).append(judgement)
        # Sorting by length first puts table "2" before table "10", and "text" last.
        return {key: tables[key] for key in sorted(tables, key=lambda key: (len(key), key))}

    def filled(self, text: str) -> str:
        """Render a text of the paper file as a Jinja template, with the results as variables."""
        environment = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
        environment.filters["decimals"] = lambda value, places: f"{value:.{places}f}"
        environment.filters["percent"] = lambda value: f"{value:.0%}"
        names = {
            "printed": lambda **labels: self.sheet.one(**labels).printed.text,
            "printed_value": lambda **labels: self.sheet.one(**labels).printed.value,
            "computed": lambda **labels: self.sheet.one(**labels).computed.value,
            "cell_counts": count_sentence(self.judgements),
            "ocr_caveat": OCR_CAVEAT,
        }
        try:
            return environment.from_string(text).render(names | self.facts).strip()
        except (TemplateError, ArithmeticError, TypeError, ValueError) as error:
            raise InputError(
                f"the text {excerpt(text)} cannot be filled in: {error}. Correct its template."
            ) from None

    def data(self, name: str) -> Array:
        """Return the complete sample in data/<paper>/<name>.csv, in the order of the file."""
        # An exact observation is stored as an interval whose left and right ends are equal.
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
            self.progress(names[0], done, total)

        simulation = Simulation(design, design.replicates, self.workers, progress)
        self._studies = dict.fromkeys(names, simulation) | self._studies
        return simulation

    def results_of(self, config: Config) -> Results | None:
        """Return the results of a study that the procedure has run, if one serves this config."""
        for name, simulation in self._studies.items():
            if self.config(name).resolved == config.resolved:
                return simulation.results
        return None

    def draw(self, name: str, caption: str, figure: Any) -> None:
        """Add a Matplotlib figure, which is saved as `name`.png and `name`.pdf."""
        self.figures[name] = paper_figure(name, caption, figure)

    def draw_curves(
        self, name: str, caption: str, distributions: Sequence[Distribution], *curves: str
    ) -> None:
        """Add a figure with a panel for each named function, such as "pdf" or "hazard"."""
        self.draw(name, caption, curves_figure(distributions, "", curves or _DEFAULT_CURVES))


def fits(times: Array, dist: str | Sequence[str], **options: Any) -> FitResult:
    """Fit one or more families, without bootstrap p-values, which none of the papers prints."""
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
    """Return the distribution whose parameters are the printed estimates.

    The result is None if the estimates lie outside the parameter space.
    """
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


def two_best_models(times: Array, families: Sequence[str]) -> dict[str, Any]:
    """Return the two families with the least AICc, and the difference, as facts for the prose."""
    best, second, *_ = fits(times, families).fits
    return {
        "best_model": plain_name(best),
        "second_model": plain_name(second),
        "aicc_difference": nan_if_none(second.delta_aicc),
    }


def nan_if_none(value: float | None) -> float:
    return math.nan if value is None else value
