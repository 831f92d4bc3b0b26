"""The result of `lifebayes.fit`, and its output as text, JSON, a document or a figure."""

import json
from dataclasses import asdict, dataclass, field
from html import escape
from pathlib import Path
from typing import Any

from lifebayes.inference.results import Fit
from lifebayes.report import fit_tables, fit_text, writers
from lifebayes.report.document import Report, WarningNote
from lifebayes.report.fit_page import fit_report
from lifebayes.report.html import as_html
from lifebayes.report.render import render


@dataclass(frozen=True, repr=False)
class FitResult:
    """The fits of one data set.

    Attributes
    ----------
    n : int
        The number of units.
    data : dict
        How the data were read, and their summary statistics.
    level : float
        The level of the intervals.
    fits : list of Fit
        One fit for each distribution and method. The model with the lowest AICc comes first.
    warnings : list of str
        Reasons to distrust how the data were read, or an estimate.
    """

    n: int
    data: dict[str, Any]
    level: float
    fits: list[Fit]
    warnings: list[str]
    _specs: list[Any] = field(compare=False)  # The FitSpec or RegressionSpec behind each fit.

    def to_dict(self) -> dict[str, Any]:
        """Return the whole result as plain dicts and lists, with the keys of the JSON output."""
        fits = [asdict(one) for one in self.fits]
        head = {"n": self.n, "data": self.data, "level": self.level}
        return head | {"fits": fits, "warnings": self.warnings}

    def to_json(self) -> str:
        """Return the whole result as strict JSON, in which a missing value is null."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def plot(self, file: str | Path | None = None) -> Any:
        """Return a matplotlib figure of the fits against the data, and save it to `file`."""
        from lifebayes.report.fit_plots import fit_figure
        from lifebayes.report.plots import save
        from lifebayes.report.regression_plots import regression_figure

        if self.fits[0].model:
            figure = regression_figure(self.fits, self._specs)
        else:
            figure = fit_figure(self.fits, self._specs)
        if file is not None:
            save(figure, Path(file))
        return figure

    def _rendered(self, form: str) -> str:
        """Return the output of `lifebayes fit` in the format of this name."""
        if form == "table":
            return fit_text.as_text(self.data, self.fits, self.level)
        if form == "json":
            return self.to_json()
        if form == "csv":
            return writers.as_csv(fit_tables.long_table(self.fits))
        if form != "html":
            tables = fit_tables.document_tables(self.data, self.fits, self.level)
            return render(Report("", [*map(WarningNote, self._warning_lines), *tables]), form)
        from lifebayes.report.plots import embed_figure

        pictures = [embed_figure("The fits against the data", self.plot())]
        return render(fit_report(self.data, self.fits, self.level, self.warnings, pictures), form)

    @property
    def _warning_lines(self) -> list[str]:
        return [f"Warning: {text}" for text in self.warnings]

    def __repr__(self) -> str:
        return "\n\n".join([self._rendered("table"), *map(writers.wrapped, self._warning_lines)])

    def _repr_html_(self) -> str:
        paragraphs = (f"<p><b>{escape(text)}</b></p>" for text in self._warning_lines)
        tables = map(as_html, fit_tables.document_tables(self.data, self.fits, self.level))
        return "".join([*paragraphs, *tables])
