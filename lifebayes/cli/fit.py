"""`lifebayes fit`: fit distributions to a file of lifetimes."""

import shlex
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import lifebayes
from lifebayes.atomic_files import check_file_name, write_files, writing
from lifebayes.cli import completion, options
from lifebayes.cli.options import argument, options_in, output_option
from lifebayes.cli.streams import print_output
from lifebayes.cli.terminal import print_message, progress_bar
from lifebayes.errors import DataWarning, InputError
from lifebayes.inference.methods import BAYES, CLASSICAL, INTERVALS
from lifebayes.report.formats import FIT_PLOTS, checked_plot, output_format

EXAMPLES = options.examples(
    "lifebayes fit data.csv --dist weibull --target 'quantile(0.1)'",
    "lifebayes fit data.csv --dist ire --method exact --prior 'theta=gamma(2,1)'",
)
FORMATS = ("table", "json", "csv", "markdown", "latex", "html")
DRAWS_HEADER = b"chain,draw,"

model_option = options_in("Model")
bayes_option = options_in("Bayes")
interval_option = options_in("Intervals")

Repeated = list[str] | None


def fit(
    context: typer.Context,
    data: Annotated[
        str, argument("DATA", "A text file or a spreadsheet, or - for standard input.")
    ],
    dist: Annotated[
        Repeated,
        model_option(
            "NAME",
            "A distribution, a YAML file that defines one, or 'all'. Default: weibull, lognormal, "
            "gamma, loglogistic and exponential.",
            autocompletion=completion.distribution_names,
        ),
    ] = None,
    method: Annotated[
        Repeated,
        model_option(
            "NAME",
            f"A classical estimator: {', '.join(CLASSICAL)}. Or a Bayes method: "
            f"{', '.join(BAYES)}. Default: mle.",
            autocompletion=completion.method_names,
        ),
    ] = None,
    target: Annotated[
        Repeated,
        model_option(
            "NAME",
            "What to estimate: a parameter, 'reliability(t)', 'hazard(t)', 'quantile(p)', median, "
            "mean, another property in 'lifebayes list', or a formula in these. Or what to "
            "predict: 'future(r, n)', the r-th failure among n new units; 'next_failure(k)' or "
            "'next_record(k)', the k-th one to come; 'forecast(t)', the number of running units "
            "that fail within a time t. Default: the parameters.",
        ),
    ] = None,
    fix: Annotated[
        Repeated, model_option("PARAM=VALUE", "Hold a parameter at a known value.")
    ] = None,
    range: Annotated[
        Repeated,
        model_option(
            "PARAM=RANGE", "Bound a parameter and truncate its prior, as in 'shape=[0.1, 20]'."
        ),
    ] = None,
    model: Annotated[
        Repeated,
        model_option("FORMULA", "A regression, as in 'scale ~ arrhenius(temp) + supplier'."),
    ] = None,
    at: Annotated[
        Repeated,
        model_option("COL=VALUE", "The covariates at which to estimate, as in 'temp=40,kv=20'."),
    ] = None,
    by: Annotated[
        str | None, model_option("COLUMN", "Fit each group, and test whether the groups differ.")
    ] = None,
    share: Annotated[
        Repeated, model_option("PARAM", "A parameter that is common to all groups or modes.")
    ] = None,
    modes: Annotated[
        str | None,
        model_option("COLUMN", "Competing risks: fit each failure mode, and the whole system."),
    ] = None,
    change_time: Annotated[
        Repeated,
        model_option("TIME", "The time at which a partially accelerated test raised the stress."),
    ] = None,
    step: Annotated[
        Repeated, model_option("TIME:STRESS", "A step of a step-stress test, as in '0: temp=85'.")
    ] = None,
    prior: Annotated[
        Repeated,
        bayes_option(
            "PARAM=PRIOR",
            "A parameter's prior, as in 'theta=gamma(2, 1)', 'theta=gamma(mean=2, variance=0.5)' "
            "or 'theta=gamma(2, uniform(0, 5))'. Or jeffreys, for all parameters. Default: flat.",
        ),
    ] = None,
    loss: Annotated[
        Repeated,
        bayes_option(
            "NAME",
            "The loss function: self (squared error), absolute, 'linex(1)', another in 'lifebayes "
            "list', or a formula in the target t and the estimate d, such as '(d - t)^2/t'. "
            "Default: self.",
        ),
    ] = None,
    interval: Annotated[
        Repeated,
        interval_option(
            "KIND",
            f"The kind of interval: {', '.join(INTERVALS)}. Default: wald for mle and mps, and "
            "credible for exact, mcmc and importance.",
            autocompletion=completion.interval_names,
        ),
    ] = None,
    level: Annotated[
        float, interval_option("P", "The confidence or credible level. Default: 0.95.")
    ] = 0.95,
    bound: Annotated[
        str | None, interval_option("lower|upper", "Give one-sided bounds instead of intervals.")
    ] = None,
    resamples: Annotated[
        int | None,
        interval_option(
            "N",
            "The number of bootstrap resamples. With 0, p-values are skipped. Default: 999, or "
            "199 for the p-values of a slow fit.",
        ),
    ] = None,
    seed: Annotated[
        int, interval_option("N", "The seed of the bootstrap, mcmc and importance. Default: 0.")
    ] = 0,
    column: options.TimeColumn = None,
    status_column: options.StatusColumn = None,
    count_column: options.CountColumn = None,
    entry_column: options.EntryColumn = None,
    left_column: options.LeftColumn = None,
    right_column: options.RightColumn = None,
    start_column: options.StartColumn = None,
    end_column: options.EndColumn = None,
    right_truncation_column: options.RightTruncationColumn = None,
    survivors_column: options.SurvivorsColumn = None,
    ignore_column: options.IgnoreColumn = None,
    failure_code: options.FailureCode = None,
    censored_at: options.CensoredAt = None,
    shipments: options.Shipments = None,
    as_of: options.AsOf = None,
    date_order: options.DateOrder = None,
    time_unit: options.TimeUnit = None,
    decimal: options.DecimalMark = None,
    sheet: options.SheetName = None,
    encoding: options.Encoding = None,
    drop_missing: options.DropMissing = False,
    records: options.RecordType = None,
    sampling: options.Sampling = None,
    on_test: options.OnTest = None,
    plot: options.Plot = None,
    plot_kind: Annotated[
        Repeated,
        output_option(
            "KIND", f"Draw only this plot, in a style for journals: {', '.join(FIT_PLOTS)}."
        ),
    ] = None,
    draws: Annotated[
        Path | None,
        output_option("FILE", "Save the draws of mcmc to this CSV file.", readable=False),
    ] = None,
    format_name: Annotated[
        str, output_option("NAME", f"The format: {', '.join(FORMATS)}. Default: table.", "--format")
    ] = "table",
) -> None:
    """Fit distributions to a file of lifetimes.

    To ask for several distributions, methods, targets or intervals, repeat the option.
    """
    format_name = output_format(format_name, FORMATS)
    kinds = checked_plot(plot, plot_kind, FIT_PLOTS)
    if draws:
        _check_draws_file(draws)
    output_options = ("plot", "plot_kind", "draws", "format_name")
    keywords = options.given_options(context, except_for=output_options)
    # The warnings are printed below the result, so Python's own display of them is turned off.
    with progress_bar() as progress, warnings.catch_warnings(action="ignore", category=DataWarning):
        result = lifebayes.fit(**keywords, progress=progress)

    command = shlex.join(["lifebayes", *sys.argv[1:]])
    with progress_bar("writing the report"):  # An HTML report draws its plots.
        text = result._rendered(format_name, command)
    print_output(text, format_name)
    sys.stdout.flush()
    if format_name == "csv":  # A CSV table has no place to say how the file was read.
        print_message(result.data["reading"])
    for warning in result.warnings:
        print_message(f"Warning: {warning}")
    if plot:
        with progress_bar("drawing"):
            result.plot(plot, kinds)
    if draws:
        from lifebayes.report.posterior_draws import draws_csv

        write_files({draws: draws_csv(result.fits)})
    if not _has_result(result):
        raise typer.Exit(options.EXIT_NO_ESTIMATE)


def _check_draws_file(path: Path) -> None:
    """Refuse, before the fit, to replace any file other than the draws of an earlier run."""
    check_file_name(path)
    with writing(path):
        if not path.exists():
            return
        with path.open("rb") as file:
            holds_draws = file.read(len(DRAWS_HEADER)) == DRAWS_HEADER
    if not holds_draws:
        raise InputError(f"{path} exists and does not hold draws. Give --draws another name.")


def _has_result(result: "lifebayes.FitResult") -> bool:
    """Say whether any fit has an estimate, or a one-sided bound in place of one."""
    for one_fit in result.fits:
        has_bound = any(e.lower is not None or e.upper is not None for e in one_fit.estimates)
        if one_fit.has_estimate or (one_fit.bound and has_bound):
            return True
    return False
