"""The result of `lifebayes.fit`, and its output as text, JSON, a document or a figure."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lifebayes.api.advice import rewording_errors
from lifebayes.api.data_frames import data_frame
from lifebayes.inference.results import Fit
from lifebayes.report import fit_tables, fit_text, writers
from lifebayes.report.document import Report, WarningNote
from lifebayes.report.formats import FIT_PLOTS, plot_kinds
from lifebayes.report.html import as_html
from lifebayes.report.render import render

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from lifebayes.report.fit_plots import AxisOptions


class PicklableSpecs(Sequence[Any]):
    """The specification behind each fit, from which `FitResult.plot` draws.

    A specification holds symbolic expressions, which cannot be pickled. A pickle therefore holds
    only the function `rebuild`, which is called if the specifications are needed again.
    """

    def __init__(self, rebuild: Callable[[], list[Any]], specs: list[Any] | None = None) -> None:
        self._rebuild, self._specs = rebuild, specs

    def _built(self) -> list[Any]:
        if self._specs is None:
            self._specs = self._rebuild()
        return self._specs

    def __getitem__(self, index: Any) -> Any:
        return self._built()[index]

    def __len__(self) -> int:
        return len(self._built())

    def __reduce__(self) -> tuple[Any, ...]:
        return PicklableSpecs, (self._rebuild,)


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

    Examples
    --------
    >>> import lifebayes
    >>> result = lifebayes.fit([10, 20, 30, 40], ["exponential", "rayleigh"])
    >>> result.n, [one.distribution for one in result.fits]
    (4, ['rayleigh', 'exponential'])
    """

    n: int
    data: dict[str, Any]
    level: float
    fits: list[Fit]
    warnings: list[str]
    _specs: Sequence[Any] = field(compare=False)  # the FitSpec or RegressionSpec behind each fit.

    def to_dict(self) -> dict[str, Any]:
        """Return the whole result as plain dicts and lists, with the keys of the JSON output."""
        fits = [one.to_dict() for one in self.fits]
        head = {"n": self.n, "data": self.data, "level": self.level}
        return head | {"fits": fits, "warnings": self.warnings}

    def to_json(self) -> str:
        """Return the whole result as strict JSON, in which a missing value is null."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def to_pandas(self) -> "pd.DataFrame":
        """Return the estimates as a pandas data frame. Only this method needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each estimate, with the columns of `lifebayes fit --format csv`. The limits
            are those of the first kind of interval. Any other kind has columns of its own, such
            as ``profile_lower`` and ``profile_upper``.

        Examples
        --------
        >>> import lifebayes
        >>> frame = lifebayes.fit([10, 20, 30, 40], "exponential").to_pandas()
        >>> frame[["distribution", "target", "estimate"]].round(3)
          distribution target  estimate
        0  exponential   rate      0.04
        """
        return data_frame(fit_tables.estimate_records(self.fits))

    def plot(
        self, file: str | Path | None = None, kind: str | Sequence[str] | None = None
    ) -> "Figure":
        """Draw the fits against the data.

        Parameters
        ----------
        file : str or path, optional
            Also save the figure there, as .png, .svg or .pdf.
        kind : str or list of str, optional
            Draw only these plots, in a style for print: "pdf", "cdf", "survival", "hazard",
            "probability", "pp", "qq", "ttt", "profile", "contour", "posterior", "trace" or "acf".
            With groups, covariates or failure modes, the kinds are "probability", "survival",
            "cdf", "life_stress" and "residuals".
            The default is an overview.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook displays it.

        Examples
        --------
        >>> import lifebayes
        >>> figure = lifebayes.fit([10, 20, 30, 40], "weibull").plot(kind="profile")
        >>> [ax.get_xlabel() for ax in figure.axes]
        ['shape', 'scale']
        """
        from lifebayes.report.plots import save

        with rewording_errors():
            figure = self._figure(plot_kinds(kind, FIT_PLOTS))
            if file is not None:
                save(figure, Path(file))
        return figure

    def _figure(self, kinds: Sequence[str], axes: "AxisOptions | None" = None) -> "Figure":
        """Return a figure with these kinds of plot, or the overview if there are none."""
        from lifebayes.report.fit_plots import fit_figure, fit_print_figure
        from lifebayes.report.plots import rename_x_axes
        from lifebayes.report.regression_plots import regression_figure, regression_print_figure

        if self.fits[0].model and kinds:
            figure = regression_print_figure(self.fits, self._specs, kinds)
        elif self.fits[0].model:
            figure = regression_figure(self.fits, self._specs)
        elif kinds:
            figure = fit_print_figure(self.fits, self._specs, kinds, axes)
        else:
            figure = fit_figure(self.fits, self._specs, axes)
        if self._time_label:
            # In a regression, an axis named x could be that of a covariate.
            generic_labels = ["Time"] if self.fits[0].model else ["Time", "x"]
            rename_x_axes(figure, generic_labels, self._time_label)
        return figure

    @property
    def _time_label(self) -> str:
        """The label of a time axis: the heading of the column of times, or else any unit."""
        heading, unit = str(self.data["columns"].get("time", "")), self.data.get("time_unit")
        if any(map(str.isalpha, heading)) and heading.lower() != "time":
            return heading
        return f"Time ({unit})" if unit else ""

    def _rendered(self, form: str, command: str = "") -> str:
        """Return the output of `lifebayes fit` in this format. A page also shows the `command`."""
        if form == "table":
            return fit_text.as_text(self.data, self.fits, self.level)
        if form == "json":
            return self.to_json()
        if form == "csv":
            return writers.as_csv(fit_tables.long_table(self.fits))
        if form != "html":
            tables = fit_tables.document_tables(self.data, self.fits, self.level)
            return render(Report("", [*map(WarningNote, self._warning_lines), *tables]), form)
        from lifebayes.api.fit_html import fit_html

        first_spec, overview = self._specs[0], self.plot()
        return fit_html(
            self.data, self.fits, first_spec, self.level, self.warnings, overview, command
        )

    @property
    def _warning_lines(self) -> list[str]:
        return [f"Warning: {text}" for text in self.warnings]

    def __repr__(self) -> str:
        return "\n\n".join([self._rendered("table"), *map(writers.wrapped, self._warning_lines)])

    def _repr_html_(self) -> str:
        paragraphs = (f"<p><b>{escape(text)}</b></p>" for text in self._warning_lines)
        tables = map(as_html, fit_tables.document_tables(self.data, self.fits, self.level))
        return "".join([*paragraphs, *tables])
