"""The `simulate` section of a paper file: the tables and figures of a Monte Carlo study."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from lifebayes.api.audit import prepare_audit
from lifebayes.api.fit_options import choice_list
from lifebayes.auditing.result import AuditOutcome
from lifebayes.call_syntax import as_list
from lifebayes.errors import (
    InputError,
    at_key,
    unknown_name_error,
)
from lifebayes.inference.specification import Progress
from lifebayes.io.config import Config, load_config
from lifebayes.io.config_keys import KEY_ALIASES, Study
from lifebayes.io.table_layout import TableLayout
from lifebayes.papers.sections.base import (
    AUDIT_KEYS,
    COMMON_KEYS,
    STUDY_DATA_FILES,
    Runner,
    Section,
    SectionOutput,
    in_words,
)
from lifebayes.report.labels import journal_label
from lifebayes.report.plots import paper_figure
from lifebayes.report.study_plots import measure_print_figures, plotted_measures
from lifebayes.report.study_tables import study_table
from lifebayes.simulation.measures import blank_rows
from lifebayes.simulation.workers import Local, Workers


def _default_caption(layout: TableLayout) -> str:
    """Return a caption that says what a table shows, as "simulated bias and MSE" does."""
    measures = dict.fromkeys(
        one for block in layout.column_blocks for one in block.where["measure"]
    )
    names = in_words([_in_a_sentence(journal_label("measure", one)) for one in measures])
    if layout.ranks in (False, "marks"):
        return f"simulated {names}"
    return f"ranks of the estimators by {names}"


def _in_a_sentence(heading: str) -> str:
    """Remove the capital of a heading such as Bias, but not that of MSE or A-optimality."""
    return heading[0].lower() + heading[1:] if heading[1:2].islower() else heading


class SimulateSection(Section):
    """A Monte Carlo study. The section's own keys override those of the study's config."""

    command = "simulate"
    data_files = STUDY_DATA_FILES
    _RUN_KEYS = ("jobs", "scheduler")

    def option_names(self) -> Sequence[str]:
        study_keys = [key for key in (*Study.model_fields, *KEY_ALIASES) if key not in COMMON_KEYS]
        return *AUDIT_KEYS, "plot_where", *self._RUN_KEYS, *study_keys

    def check_options(self) -> None:
        not_overrides = (self.command, *COMMON_KEYS, *AUDIT_KEYS, "plot_where", *self._RUN_KEYS)
        overrides = {key: value for key, value in self.keys.items() if key not in not_overrides}
        with at_key(self.command):
            try:
                self.config: Config = load_config(self.source, **overrides)
            except InputError as error:  # A study that is written in the section has no file name.
                raise InputError(str(error).removeprefix("config: ")) from None
        self.run_options = {key: self.keys[key] for key in self._RUN_KEYS if key in self.keys}
        with at_key("jobs"):
            Local(self.run_options.get("jobs"))

        rows = list(blank_rows(self.config.design))
        plots = self.keys.get("plots", self.config.resolved["plots"])
        if isinstance(plots, bool):
            plots = plotted_measures(self.config.design) if plots else []
        self.measures = [str(measure).lower() for measure in choice_list(plots)]
        available = dict.fromkeys(row.measure for row in rows)
        with at_key("plots"):
            for measure in self.measures:
                if measure not in available:
                    raise unknown_name_error("measure of this study", measure, available)
        with at_key("plot_where"):
            self.plot_where = self._checked_selection([row.labels for row in rows])

    def _checked_selection(self, labels: Sequence[Mapping[str, str]]) -> dict[str, list[str]]:
        given = self.keys.get("plot_where", {})
        if not isinstance(given, Mapping):
            raise InputError("say which lines to draw, as in {method: [mle, mps]}.")
        selection = {key: list(map(str, as_list(values))) for key, values in given.items()}
        for dimension, values in selection.items():
            if dimension not in labels[0]:
                raise unknown_name_error("dimension", dimension, labels[0])
            known = dict.fromkeys(one[dimension] for one in labels if one[dimension])
            for value in values:
                if value not in known:
                    raise unknown_name_error(f"{dimension} of this study", value, known)
        return selection

    def outputs(self) -> list[str]:
        return [*(layout.name for layout in self.config.layouts), *self.measures]

    def prepare_audit(
        self, printed: str, workers: Workers, progress: Progress
    ) -> Callable[[], AuditOutcome]:
        options = {"map": self.keys.get("map")}
        return prepare_audit(self.config.resolved, printed, options, workers, progress)

    def inputs(self, *ignored: str) -> bytes:
        # The resolved config also holds any distribution file that the study's own file names.
        return super().inputs(*ignored) + repr(self.config.resolved).encode()

    def compute(self, runner: Runner, output: SectionOutput) -> None:
        study, design = runner.study(self.config, self.run_options), self.config.design
        output.warnings += dict.fromkeys([*self.config.warnings, *study.warnings])
        for name, content in study.files.items():
            self.add_data_file(output, name, content)
        in_this_config = {
            "loss": [loss.name for loss in design.losses],
            "target": design.targets,
            "method": design.methods,
        }
        for layout in self.config.layouts:
            if not self.config.resolved["tables"]:
                layout = replace(layout, style="journal")
            if study.is_shared:
                layout = replace(layout, where=in_this_config | dict(layout.where))
            if self.file_name(layout.name):
                table = study_table(study.results, layout)
                if not layout.title:
                    table = replace(table, title=self.captioned(_default_caption(layout)))
                self.add_table(output, layout.name, table)

        # A classical estimator has no loss, so a selection by loss always keeps it.
        rows = [
            row
            for row in study.results.rows
            if all(row.labels[key] in ("", *values) for key, values in self.plot_where.items())
        ]
        for measure in self.measures:
            file_name = self.file_name(measure)
            if not file_name:
                continue
            for k, (caption, figure) in enumerate(
                measure_print_figures(study.results, measure, rows)
            ):
                name = f"{file_name}_{k + 1}" if k else file_name
                output.figures[name] = paper_figure(name, self.captioned(caption), figure)
