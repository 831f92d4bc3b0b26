"""Compute what the HTML page of a fit shows beyond the fit itself, and render that page."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lifebayes.distributions.targets import targets
from lifebayes.errors import InputError
from lifebayes.inference.comparison import fit_one
from lifebayes.inference.one_sided import one_sided
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec
from lifebayes.progress import silent
from lifebayes.report.fit_page import PERCENTILES, FitPage
from lifebayes.report.fit_plots import probability_figure
from lifebayes.report.plots import embed_figure
from lifebayes.report.regression_plots import regression_probability_figure
from lifebayes.report.render import render


def _needs_resamples(spec: FitSpec) -> bool:
    return any(
        kind.startswith("bootstrap") or kind in ("bca", "resampling") for kind in spec.intervals
    )


def _with_targets(fit: Fit, spec: Any, texts: Sequence[str]) -> Fit | None:
    """Repeat a fit for other targets, or for its parameters if there are no `texts`.

    The method and the kinds of interval are the same. The result is None if this model has no such
    targets, as when a regression has no covariate values at which to estimate them.
    """
    try:
        if fit.model:
            from lifebayes.api.fit_regression import fit_by_methods

            (repeated,) = fit_by_methods(replace(spec, texts=list(texts)), [fit.method])
        else:
            resamples = spec.resamples if _needs_resamples(spec) else 0
            changes = {"targets": targets(spec.model, texts), "resamples": resamples}
            repeated = fit_one(replace(spec, progress=silent, **changes), fit.method)
    except InputError:
        return None
    return one_sided(repeated, fit.bound) if fit.bound else repeated


def fit_html(
    data: Mapping[str, Any],
    fits: Sequence[Fit],
    first_spec: Any,
    level: float,
    warnings: Sequence[str],
    overview: Any,
    command: str,
) -> str:
    """Return the page. `first_spec` specifies the first fit, and `overview` is a figure of all."""
    fit = fits[0]
    shows_parameters = {one.target for one in fit.estimates} == fit.parameters.keys() - fit.fixed
    parameters = fit if shows_parameters else _with_targets(fit, first_spec, [])
    if parameters and parameters.estimates == fit.estimates:
        parameters = fit
    percentiles = _with_targets(fit, first_spec, [f"quantile({p})" for p in PERCENTILES])
    page = FitPage(data, fits, level, warnings, parameters, percentiles, command)
    annotation, unit = page.annotation(), page.time_unit
    if fit.model:
        figure = regression_probability_figure(fit, first_spec, page.b10_lives(), annotation, unit)
    else:
        figure = probability_figure(fit, first_spec, annotation, unit)
    main = None
    if figure:
        caption = "The points are the failures, and each line is a fitted distribution."
        if figure.axes[0].collections:
            caption += " Shading shows pointwise confidence bounds."
        main = embed_figure(caption, figure)
    return render(page.report(main, embed_figure("The fits against the data", overview)), "html")
