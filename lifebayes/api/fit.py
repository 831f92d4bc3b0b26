"""`lifebayes.fit`: read the data, fit each distribution by each method, and rank the fits.

Models are ranked by AICc. Messages are written with the command line's flags, and the functions of
`api/advice.py` turn those into keywords when the caller is a Python program.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from lifebayes.api.advice import reword_for_caller, rewording_errors, with_reworded_messages
from lifebayes.api.argument_types import (
    Choices,
    ColumnValues,
    Conditions,
    Data,
    Distributions,
    Settings,
)
from lifebayes.api.fit_data import DataOptions
from lifebayes.api.fit_options import (
    IntervalOptions,
    ModelOptions,
    target_name,
)
from lifebayes.api.fit_result import FitResult, PicklableSpecs
from lifebayes.bayes.losses.catalogue import loss as parse_loss
from lifebayes.call_syntax import as_list
from lifebayes.errors import DataWarning, InputError
from lifebayes.inference.comparison import fit_methods, ranked
from lifebayes.inference.descriptive import describe_data
from lifebayes.inference.methods import BAYES, CLASSICAL, INTERVALS, sign_warnings
from lifebayes.inference.one_sided import one_sided
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec
from lifebayes.io.data import Dataset, ReadOptions
from lifebayes.progress import Progress
from lifebayes.report.fit_tables import data_description
from lifebayes.report.formats import FIT_PLOTS, checked_plot
from lifebayes.samples.check_support import SupportViolation, restrict_to_support
from lifebayes.samples.observations import Observations


@dataclass(frozen=True)
class _PreparedFits:
    """The data and the specification of each family's fit, checked and ready to run.

    `specs` holds a `FitSpec` for each family, or a `RegressionSpec` if there are several samples,
    and `fit_family(spec, methods)` fits one of them. `sample_specs` has a `FitSpec` for each family
    in both cases. `observations` are the data that the result describes.
    """

    dataset: Dataset
    observations: Observations
    specs: Sequence[Any]
    sample_specs: Sequence[FitSpec]
    fit_family: Callable[[Any, Sequence[str]], list[Fit]]
    data_warnings: list[str]


def _prepare_one_sample(
    source: DataOptions, options: ModelOptions, make_spec: Callable[..., FitSpec]
) -> _PreparedFits:
    # The models are built first, so that a misspelt name is reported before a large file is read.
    models = list(options.models())
    dataset = source.load()
    specs, errors = [], {}
    for model, prior, targets in models:
        data = restrict_to_support(dataset.observations, model.family)
        if isinstance(data, SupportViolation):
            errors[model.family.name] = dataset.error_for_rows(data.rows, data.cause)
        else:
            specs.append(make_spec(data, model, prior, targets))
    options.check(specs, list(errors.values()), dataset.source)

    data_warnings = list(dataset.warnings)
    # Under `--dist all` it is normal to leave out the families on the unit interval. But if the
    # Weibull is left out, some time is not positive, which may be an error in the data.
    if "weibull" in errors:
        data_warnings.append(f"{errors['weibull']} Every family on x > 0 was left out.")
    return _PreparedFits(dataset, specs[0].data, specs, specs, fit_methods, data_warnings)


def _prepare_regression(
    source: DataOptions,
    regression_keywords: Mapping[str, Any],
    options: ModelOptions,
    make_spec: Callable[..., FitSpec],
) -> _PreparedFits:
    from lifebayes.api.fit_regression import fit_by_methods, prepare_regression

    dataset, specs, column_warnings = prepare_regression(
        source, regression_keywords, options, make_spec
    )
    sample_specs = [spec.representative.request for spec in specs]
    data_warnings = [*dataset.warnings, *column_warnings]
    return _PreparedFits(
        dataset, dataset.observations, specs, sample_specs, fit_by_methods, data_warnings
    )


@dataclass(frozen=True)
class _LoadedData:
    """Stands in for the `DataOptions` of data that have already been read."""

    dataset: Dataset

    def load(self, wanted: object = None) -> Dataset:
        return self.dataset


def _rebuilt_specs(
    source: Any,
    regression_keywords: Mapping[str, Any] | None,
    options: ModelOptions,
    loss_names: Sequence[str],
    interval_options: IntervalOptions,
    order: Sequence[int],
) -> list[Any]:
    """Build the specifications of an unpickled result again. `order` has the family of each fit."""
    options = replace(options, losses=list(map(parse_loss, loss_names)))
    make_spec = interval_options.spec_maker(options.losses, None)
    if regression_keywords is None:
        prepared = _prepare_one_sample(source, options, make_spec)
    else:
        prepared = _prepare_regression(source, regression_keywords, options, make_spec)
    return [prepared.specs[family] for family in order]


def _is_regression(keywords: Mapping[str, Any], source: DataOptions, options: ModelOptions) -> bool:
    """Say whether groups, covariates or failure modes were asked for, and refuse a conflict."""
    given = [keyword for keyword, value in keywords.items() if as_list(value)]
    if given and (source.records or source.sampling is not None):
        flag = "--records" if source.records else "--sampling"
        raise InputError(
            f"{flag} reads one sample, so it cannot go with --{given[0].replace('_', '-')}. "
            "Fit each sample by itself, or list the censored units in the data."
        )
    if not given and "exceeds" in map(target_name, options.targets):
        raise InputError(
            "the target exceeds compares two groups. Name their column with --by, or if each has a "
            "column of its own, give --column all --by group."
        )
    return bool(given)


def _fit_and_rank(
    prepared: _PreparedFits, methods: list[str], p_values_for_best_only: bool
) -> tuple[list[Fit], list[Any]]:
    """Fit every family by every method. Return the fits, best family first, and the spec of each.

    The bootstrap p-values of the goodness-of-fit tests cost far more than a fit, so a comparison of
    the whole catalogue computes them only for the family that ranks first.
    """
    fits: list[Fit] = []
    family_of_fit: list[int] = []
    for family, spec in enumerate(prepared.specs):
        sample_spec = prepared.sample_specs[family]
        sample_spec.progress(sample_spec.model.family.name, family, len(prepared.specs))
        if p_values_for_best_only:
            spec = sample_spec.without_resamples()
        family_fits = prepared.fit_family(spec, methods)
        fits += family_fits
        family_of_fit += [family] * len(family_fits)

    fits = ranked(fits)
    ranks = {family: one.rank for family, one in zip(family_of_fit, fits, strict=True) if one.rank}
    unranked = len(fits) + 1
    order = sorted(range(len(fits)), key=lambda i: ranks.get(family_of_fit[i], unranked))
    fits = [fits[i] for i in order]
    specs = [prepared.specs[family_of_fit[i]] for i in order]
    if p_values_for_best_only and ranks:
        fits = ranked([*fit_methods(specs[0], methods), *fits[len(methods) :]])
    return fits, specs


def _with_forecasts(
    fits: list[Fit], specs: Sequence[Any], horizons: list[float], dataset: Dataset
) -> list[Fit]:
    """Add the targets `forecast(t)`, which are computed from the finished fits."""
    from lifebayes.inference import forecast as one_sample
    from lifebayes.regression import forecast as regression

    return [
        one_sample.with_forecasts(one, spec, horizons, dataset.out_of_service)
        if isinstance(spec, FitSpec)
        else regression.with_forecasts(one, spec, horizons)
        for one, spec in zip(fits, specs, strict=True)
    ]


def _option_warnings(specs: Sequence[FitSpec], options: ModelOptions) -> list[str]:
    """Warn of the options that have no effect with the chosen methods, or that do not suit."""
    found = []
    for interval in specs[0].intervals:
        methods = INTERVALS[interval]
        if not any(method in methods for method in options.methods):
            needed = f"one of the methods {', '.join(methods)}" if methods[1:] else methods[0]
            if methods == CLASSICAL:
                needed = f"a classical method such as {methods[0]}"
            found.append(
                f"no {interval} intervals are given, because they need {needed}. "
                f"Add --method {methods[0]}."
            )

    # `units("sf")` counts the right-censored units, whose likelihood term is the survival function.
    has_failures = any(spec.data.units("sf") < spec.data.n for spec in specs)
    if any(method in BAYES for method in options.methods):
        for spec in specs:
            found += sign_warnings(spec.prior, spec.targets, spec.losses)
    elif options.has_bayes_options and has_failures:  # Without failures, Weibayes uses the prior.
        found.append(
            "--prior and --loss have no effect without a Bayes method. Add --method exact."
        )
    return found


def _data_summary(prepared: _PreparedFits) -> dict[str, Any]:
    """Return `FitResult.data`: how the data were read, and their summary statistics."""
    dataset = prepared.dataset
    summary: dict[str, Any] = {
        "source": dataset.source,
        "columns": dataset.columns,
        "notes": list(dataset.notes),
    }
    summary |= {"time_unit": dataset.time_unit, "as_of": dataset.as_of}
    summary |= describe_data(prepared.observations)
    summary["reading"] = data_description(summary)
    return summary


def _either(name: str, value: Any, alias: str, alias_value: Any) -> Any:
    """Return the value of an option that has two names."""
    if alias_value is None:
        return value
    if value is not None:
        raise InputError(f"{name}= and {alias}= are two names for one option. Give only one.")
    return alias_value


@rewording_errors()
def fit(
    data: Data,
    dist: Distributions = None,
    *,
    method: Choices = None,
    prior: Settings = None,
    loss: Choices = None,
    target: Choices = None,
    fix: Settings = None,
    range: Settings = None,
    records: str | None = None,
    sampling: str | None = None,
    on_test: int | None = None,
    interval: Choices = None,
    level: float = 0.95,
    resamples: int | None = None,
    seed: int = 0,
    plot: str | Path | None = None,
    plot_kind: Choices = None,
    status: ColumnValues | None = None,
    count: ColumnValues | None = None,
    entry: ColumnValues | None = None,
    column: str | int | None = None,
    status_column: str | None = None,
    count_column: str | None = None,
    entry_column: str | None = None,
    failure_code: str | int | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    left_column: str | None = None,
    right_column: str | None = None,
    start_column: str | None = None,
    end_column: str | None = None,
    right_truncation_column: str | None = None,
    censored_at: float | None = None,
    shipments: str | Path | None = None,
    encoding: str | None = None,
    drop_missing: bool = False,
    survivors_column: str | None = None,
    ignore_column: Choices = None,
    as_of: str | date | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    bound: str | None = None,
    model: Choices = None,
    at: Conditions = None,
    by: str | None = None,
    share: Choices = None,
    modes: str | None = None,
    change_time: float | Sequence[float] | None = None,
    step: Choices | Mapping[float, Any] = None,
    distribution: Distributions = None,
    methods: Choices = None,
    known: Settings = None,
    ranges: Settings = None,
    progress: Progress | None = None,
) -> FitResult:
    """Fit lifetime distributions to data, by classical or Bayesian methods.

    The keywords are the options of the command `lifebayes fit`. Where several choices are allowed,
    give a list or a comma-separated string. `lifebayes list` shows every name.

    Parameters
    ----------
    data : path, array_like, data frame or dict
        A text file or a spreadsheet (by name or open), a sequence of times, a
        `scipy.stats.CensoredData`, or a pandas, polars or pyarrow table with the columns that a
        file would have.
    dist : str, path, mapping or a list of them, optional
        The distributions: names, YAML files, the mappings that such files hold, or "all". The
        default is weibull, lognormal, gamma, loglogistic and exponential.
    method : str or list of str, default "mle"
        The estimators, such as "mle" or "mps" (maximum product of spacings), or the Bayes methods,
        such as "exact" (numerical integration) or "mcmc".
    prior : dict or str, optional
        A prior for each parameter, as in ``{"shape": "gamma(2, 1)"}``, or "jeffreys". A parameter
        without one has a flat prior.
    loss : str or list of str, default "self"
        The loss functions of the Bayes estimates. "self" is squared error.
    target : str or list of str, optional
        The estimands, such as "quantile(0.1)" or "reliability(500)". The default is the parameters.
        "forecast(t)" is the number of failures expected in the next t among the running units.
    fix : dict, optional
        The parameters that are known, with their values.
    range : dict, optional
        Limits for some parameters, as in ``{"shape": [0.1, 20]}``. They bound the search and
        truncate the priors. An estimate on a limit has the status "boundary".
    records : {"lower", "upper"}, optional
        Treat the data as record values, extracting them from a longer series if necessary.
    sampling : str, optional
        The censoring scheme that gave a list of failure times, as in "progressive(2, 0, 3)".
    on_test : int, optional
        The number of units on test, if the scheme does not give it.
    interval : str or list of str, optional
        The kinds of interval. The default is "wald" for the MLE and "credible" for a posterior.
    level : float, default 0.95
        The confidence or credible level.
    resamples : int, optional
        The number of bootstrap resamples, by default 999. With 0, the p-values of the
        goodness-of-fit tests are skipped.
    seed : int, default 0
        The seed of the bootstrap and of MCMC.
    plot : path, optional
        Save a figure of the fits as .png, .svg or .pdf.
    plot_kind : str or list of str, optional
        Draw only these plots in that figure, such as "pp" or "profile". See `FitResult.plot`.
    status, count, entry : array_like, optional
        Beside a sequence of times: whether each unit failed (1) or was censored (0), the number of
        units at each time, and the age at which each came under observation. pandas Series are
        paired by their index.
    column, status_column, count_column, entry_column : str, optional
        In a table, the columns of times, statuses, counts and entry ages, if the guess is wrong.
    failure_code : str or int, optional
        The status that means a failure, a comma list of them, or "any".
    decimal : {"point", "comma"}, optional
        The decimal mark of a text file, where it is ambiguous.
    sheet : str, optional
        The sheet of a workbook.
    left_column, right_column : str, optional
        The columns with the ends of each censoring interval.
    start_column, end_column : str, optional
        The columns of dates or meter readings at which each life began and ended.
    right_truncation_column : str, optional
        The column of times before which a unit had to fail in order to be in the data.
    censored_at : float, optional
        Times equal to this one are censored. In a survival table or a table of inspections, the
        remaining units were censored then. In a zero-filled Nevada chart, it is the age of the
        newest shipment.
    shipments : str or path, optional
        A file or a sheet with the dates and numbers shipped. Beside a list of returned units, it
        gives the units that are still in service.
    encoding : str, optional
        The encoding of a text file, such as "gbk" or "cp1253", if the guess is wrong.
    drop_missing : bool, default False
        Drop the rows in which a covariate or a group is blank, and report their number.
    survivors_column : str, optional
        The column that counts or lists the right-censored units.
    ignore_column : str or list of str, optional
        Columns to leave out.
    as_of : str or date, optional
        The date at which units with no end date are censored.
    date_order : {"dmy", "mdy"}, optional
        Whether the day or the month comes first in a date.
    time_unit : str, optional
        The unit of lifetimes that come from dates (default days) or durations (default hours).
    bound : {"lower", "upper"}, optional
        Give one-sided bounds instead of intervals.
    model : str or list of str, optional
        A regression for a parameter, as in "scale ~ arrhenius(temp) + supplier".
    at : dict, str or a list of them, optional
        The values of the covariates at which the targets are estimated.
    by : str, optional
        A column of groups. Each group is fitted, and the groups are tested for a difference.
    share : str or list of str, optional
        The parameters that are common to all groups or failure modes.
    modes : str, optional
        A column of failure modes, which are fitted as competing risks.
    change_time : float or list of float, optional
        The times at which the stress was raised in a partially accelerated test.
    step : str or list of str, optional
        The steps of a step-stress test, as in "0: temp=85".
    distribution, methods, known, ranges : optional
        Other names for `dist`, `method`, `fix` and `range`, as a study's config spells them.
    progress : callable, optional
        Called as ``progress(task, done, total)`` while the work runs.

    Returns
    -------
    FitResult
        Where no estimate exists, a fit's `status` and `message` say why.

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Warns
    -----
    DataWarning
        If the data may have been misread. The text is also in the result's `warnings`.

    Examples
    --------
    The MLE of an exponential rate is the number of failures over the total time on test.

    >>> import lifebayes
    >>> result = lifebayes.fit([10, 20, 30, 40], "exponential", status=[1, 1, 1, 0])
    >>> round(result.fits[0]["rate"].estimate, 6)
    0.03
    """
    dist = _either("dist", dist, "distribution", distribution)
    method = _either("method", method, "methods", methods)
    fix = _either("fix", fix, "known", known)
    ranges = _either("range", range, "ranges", ranges)
    interval_options = IntervalOptions.of(interval, level, bound, resamples, seed)
    model_options = ModelOptions.of(dist, method, prior, loss, target, fix, ranges)
    read_options = ReadOptions.of(
        column=column,
        status_column=status_column,
        count_column=count_column,
        entry_column=entry_column,
        left_column=left_column,
        right_column=right_column,
        start_column=start_column,
        end_column=end_column,
        right_truncation_column=right_truncation_column,
        censored_at=censored_at,
        shipments=shipments,
        encoding=encoding,
        drop_missing=drop_missing,
        survivors_column=survivors_column,
        ignore_column=ignore_column,
        failure_code=failure_code,
        decimal=decimal,
        sheet=sheet,
        as_of=as_of,
        date_order=date_order,
        time_unit=time_unit,
        modes=modes,
    )
    source = DataOptions(data, read_options, records, sampling, on_test, status, count, entry)
    regression_keywords = {
        "model": model,
        "by": by,
        "share": share,
        "modes": modes,
        "at": at,
        "change_time": change_time,
        "step": step,
    }
    kinds = checked_plot(plot, plot_kind, FIT_PLOTS)

    is_regression = _is_regression(regression_keywords, source, model_options)
    if is_regression:
        # The goodness of fit of single groups is not shown, so it needs no resamples.
        interval_options = replace(interval_options, resamples=resamples or 0)
    make_spec = interval_options.spec_maker(model_options.losses, progress)
    if is_regression:
        prepared = _prepare_regression(source, regression_keywords, model_options, make_spec)
    else:
        prepared = _prepare_one_sample(source, model_options, make_spec)
    for text in prepared.data_warnings:
        warnings.warn(
            reword_for_caller(text), DataWarning, stacklevel=3
        )  # The decorator adds one level.

    p_values_for_best_only = (
        model_options.is_whole_catalogue and resamples is None and not is_regression
    )
    fits, specs = _fit_and_rank(prepared, model_options.methods, p_values_for_best_only)
    if model_options.horizons:
        fits = _with_forecasts(fits, specs, model_options.horizons, prepared.dataset)
    if interval_options.bound:
        fits = [one_sided(one, interval_options.bound) for one in fits]

    found = [*prepared.data_warnings, *_option_warnings(prepared.sample_specs, model_options)]
    found += interval_options.warnings
    for one in fits:
        found += [f"{one.distribution} by {one.method}: {text}" for text in one.warnings]
    family_of_spec = {id(spec): family for family, spec in enumerate(prepared.specs)}
    # Copying the observations leaves behind their cached likelihood, which cannot be pickled.
    dataset = replace(prepared.dataset, observations=replace(prepared.dataset.observations))
    rebuild_specs = partial(
        _rebuilt_specs,
        _LoadedData(dataset),
        regression_keywords if is_regression else None,
        replace(model_options, losses=[]),
        [one.name for one in model_options.losses],
        interval_options,
        [family_of_spec[id(spec)] for spec in specs],
    )
    result = FitResult(
        n=prepared.dataset.observations.n,
        data=_data_summary(prepared),
        level=float(level),
        fits=with_reworded_messages(fits),
        warnings=[reword_for_caller(text) for text in dict.fromkeys(found)],
        _specs=PicklableSpecs(rebuild_specs, specs),
    )
    if plot is not None:
        result.plot(plot, kinds)
    return result
