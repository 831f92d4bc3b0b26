"""What a paper's module fills in, and the library as that module calls it."""

import csv
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from lifebayes.report.plots import entitle, picture
from lifebayes.report.study_plots import measure_figure
from lifebayes.report.study_tables import study_table
from lifebayes.report.table import Table
from lifebayes.samples.observations import Observations
from lifebayes.simulation.design import design_of
from lifebayes.simulation.workers import Workers

_CURVES = ("pdf", "cdf", "sf", "hazard")


@cache
def config_of(paper: str, name: str) -> Config:
    return load_config(bundled(f"configs/{paper}/{name}.yaml"))


@dataclass
class Paper:
    """`tables` holds those beside the paper's own, which are laid out from the sheet."""

    name: str
    workers: Workers
    progress: Progress
    tables: dict[str, Table] = field(default_factory=dict)
    figures: dict[str, EmbeddedFigure] = field(default_factory=dict)
    conventions: list[str] = field(default_factory=list)
    conclusions: list[str] = field(default_factory=list)

    @cached_property
    def sheet(self) -> PrintedTable:
        with bundled(f"data/{self.name}/printed.csv").open(encoding="utf-8", newline="") as file:
            return PrintedTable.of(list(csv.DictReader(file)))

    def data(self, name: str) -> Array:
        return read_data(str(bundled(f"data/{self.name}/{name}.csv"))).observations.left

    def config(self, name: str) -> Config:
        return config_of(self.name, name)

    def study(self, *names: str) -> Simulation:
        """One run for configs that differ only in their methods, losses and targets."""
        each = [self.config(name).resolved for name in names]
        merged = {
            key: [item for one in each for item in one[key]]
            for key in ("methods", "losses", "targets")
        }
        design = self.config(names[0]).design
        design = design_of({**design.config, **merged}) if names[1:] else design

        def progress(_: str, done: float, total: float) -> None:
            self.progress(f"{self.name} {names[0]}", done, total)

        return Simulation(design, design.replicates, self.workers, progress)

    def tabulate(self, name: str, simulation: Simulation, config: str, index: int = 0) -> None:
        """Lay out the part of a run that one config asks for, as that config does."""
        own = self.config(config)
        part = {
            "loss": [loss.name for loss in own.design.losses],
            "target": own.design.targets,
            "method": own.design.methods,
        }
        layout = replace(own.layouts[index], where=part | dict(own.layouts[index].where))
        self.tables[name] = study_table(simulation.results, layout)

    def draw(self, name: str, caption: str, figure: Any) -> None:
        entitle(figure, caption)
        self.figures[name] = picture(caption, figure, f"{name}.png")

    def draw_curves(
        self, name: str, caption: str, laws: Sequence[Distribution], *curves: str
    ) -> None:
        self.draw(name, caption, curves_figure(laws, caption, curves or _CURVES))

    def compare(self, name: str, words: str, times: Array, dists: Sequence[str]) -> list[Fit]:
        """Draw several families' fits, and return them with the best first."""
        result = fits(times, dists)
        self.draw(name, f"Fits to {words}", result.plot())
        return list(result.fits)

    def draw_mse(
        self, name: str, title: str, simulation: Simulation, **labels: Sequence[str]
    ) -> None:
        """`labels` choose among the estimators; a classical one has no loss, and always stays."""
        rows = [
            row
            for row in simulation.results.rows
            if all(row.labels[key] in ("", *values) for key, values in labels.items())
        ]
        figure = measure_figure(simulation.results, "mse", title, rows)
        self.figures[name] = picture(f"{title}: MSE against n", figure, f"{name}.png")


def fits(times: Array, dist: str | Sequence[str], **options: Any) -> FitResult:
    """`lifebayes.fit` without the bootstrap's p-values, which none of the papers has."""
    return lifebayes.fit(times, dist, resamples=0, **options)


def fit(times: Array, dist: str, **options: Any) -> Fit:
    return fits(times, dist, **options).fits[0]


def fit_row(
    times: Array, dist: str, cells: Mapping[str, PrintedCell], method: str = "mle"
) -> FitRow:
    """A printed fit, with its cells by the names of the audit's quantities."""
    model = Model.of(*load_family(dist))
    return FitRow(
        dist, FittedModel(Observations.complete(times), model, method_name(method)), {**cells}
    )


def at_printed(dist: str, cells: Mapping[str, PrintedCell]) -> Distribution | None:
    """The distribution at printed estimates, unless they lie outside its domain."""
    try:
        return lifebayes.distribution(dist, **{name: c.printed.value for name, c in cells.items()})
    except InputError:
        return None


def known(value: float | None) -> float:
    return math.nan if value is None else value
