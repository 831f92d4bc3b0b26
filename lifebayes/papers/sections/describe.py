"""The `describe` section of a paper file: a distribution's formulas, properties and curves."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from lifebayes.api.audit import read_printed_table
from lifebayes.auditing.parse.glossary import Glossary
from lifebayes.auditing.property_tables import audit_properties, read_properties
from lifebayes.auditing.result import AuditOutcome
from lifebayes.call_syntax import as_list
from lifebayes.distributions.checks import validated_values
from lifebayes.distributions.description import Description, describe
from lifebayes.errors import (
    InputError,
    KeyedError,
    at_key,
    excerpt,
    in_file,
)
from lifebayes.inference.specification import Progress
from lifebayes.io.families import load_family
from lifebayes.papers.sections.base import (
    AUDIT_KEYS,
    OVERVIEW,
    Runner,
    Section,
    SectionOutput,
    in_words,
    plot_subjects,
)
from lifebayes.report.description import defining_equations
from lifebayes.report.distribution_plots import (
    curves_figure,
    distribution_figure,
    have_different_scales,
    parameter_values_label,
)
from lifebayes.report.distribution_titles import distribution_title
from lifebayes.report.formats import DISTRIBUTION_PLOTS
from lifebayes.report.plots import paper_figure
from lifebayes.report.properties_table import QUARTILES, properties_tables
from lifebayes.report.text import StyledText
from lifebayes.simulation.workers import Workers

_MAX_PARAMETER_SETS = 200


def _infinite_mean_remark(descriptions: Sequence[Description]) -> str:
    """Return the end of a caption, which names the sets that have no mean residual life to draw."""
    sets = [
        f"({parameter_values_label(one.distribution)})"
        for one in descriptions
        if one.properties["mean"] == math.inf
    ]
    if not sets:
        return ""
    which = "every set" if len(sets) == len(descriptions) > 1 else in_words(sets)
    return f". The mean residual life is infinite for {which}, and is not drawn there"


class DescribeSection(Section):
    """The formulas, properties and curves of one family at several sets of parameter values."""

    command = "describe"

    def option_names(self) -> Sequence[str]:
        return *AUDIT_KEYS, "parameters", "quantiles", "x_range"

    def _parameter_sets(self) -> list[dict[str, Any]]:
        """Return the sets of values. In each given set, lists of values are crossed."""
        sets: list[dict[str, Any]] = []
        for given in as_list(self.keys.get("parameters")) or [{}]:
            if not isinstance(given, Mapping):
                example = ", ".join(f"{name}: 1" for name in self.family.names)
                raise InputError(f"{excerpt(given)} names no parameter. Write {{{example}}}.")
            crossed = itertools.product(*(as_list(values) or [None] for values in given.values()))
            for values in itertools.islice(crossed, _MAX_PARAMETER_SETS + 1):
                sets.append(dict(zip(given, values, strict=True)))
        if len(sets) > _MAX_PARAMETER_SETS:
            raise InputError(f"there are more than {_MAX_PARAMETER_SETS} sets. Give fewer.")
        return sets

    def check_options(self) -> None:
        with at_key(self.command):
            self.family, in_name = load_family(self.source)
        with at_key("parameters"):
            self.values = [
                validated_values(self.family, in_name | self.family.checked(given))
                for given in self._parameter_sets()
            ]
        self.probabilities = as_list(self.keys.get("quantiles")) or QUARTILES
        if not all(isinstance(p, float) and 0 < p < 1 for p in self.probabilities):
            raise KeyedError(("quantiles",), "give numbers between 0 and 1, as in [0.1, 0.5].")
        self.figures = self.figure_kinds(DISTRIBUTION_PLOTS)
        self.x_range = self.checked_x_range()

    def outputs(self) -> list[str]:
        return ["properties", *self.figures]

    def prepare_audit(
        self, printed: str, workers: Workers, progress: Progress
    ) -> Callable[[], AuditOutcome]:
        grid, glossary = read_printed_table(printed), Glossary.of(self.keys.get("map"))
        with in_file(printed):
            properties = read_properties(grid, self.family, self.values, glossary)
        return partial(audit_properties, properties, progress)

    def compute(self, runner: Runner, output: SectionOutput) -> None:
        descriptions = []
        for k, values in enumerate(self.values):
            runner.progress("properties", k, len(self.values))
            descriptions.append(describe(self.family, values))
        for one in descriptions:
            output.warnings += [
                f"{one.distribution!r} fails the check of its {check.name}: {check.detail}."
                for check in one.checks
                if not check.passed
            ]
        output.equations += defining_equations(descriptions[0])
        self.add_table(output, "properties", *properties_tables(descriptions, self.probabilities))

        distributions = [one.distribution for one in descriptions]
        if self.figures and not self.x_range and have_different_scales(distributions):
            output.warnings.append(
                "the parameter sets differ so much in scale that some curves are squeezed against "
                "an axis or lie outside the plot. Choose the axis, as in x_range: [0, 5], or put "
                "the sets in separate sections."
            )
        for name, kinds in self.figures.items():
            file_name = self.file_name(name)
            if not file_name:
                continue
            if name == OVERVIEW:
                figure, subject = curves_figure(distributions, ""), "functions"
            else:
                figure = distribution_figure(distributions, kinds, self.x_range)
                subject = plot_subjects(kinds, discrete=self.family.support.discrete)
            title = distribution_title(self.family.name)
            caption = self.captioned(f"the {subject} of the {title} distribution")
            if name == OVERVIEW or "mean_residual_life" in kinds:
                caption = StyledText(caption, _infinite_mean_remark(descriptions))
            output.figures[file_name] = paper_figure(file_name, caption, figure)
