"""`lifebayes fit`."""

import sys
import warnings
from pathlib import Path
from typing import Any

import click

from lifebayes.cli.options import PLOT, option, reads_data, repeated
from lifebayes.cli.streams import print_document
from lifebayes.cli.terminal import progress, tell
from lifebayes.errors import DataWarning
from lifebayes.report.formats import check_plot, output_format

_FORMATS = ("table", "json", "csv", "markdown", "latex", "html")


@click.command()
@click.argument("data")
@repeated("--dist", "NAME", "A distribution, a YAML file, or all. Default: the usual five.")
@repeated(
    "--method",
    "NAME",
    "mle (default), mps, ade, rtade, ltade, cvm, lse, wlse, pce, rrx, rry, msade, msalde, "
    "kse, mom, lmom; or by Bayes: exact, lindley, lindley_diagonal, tk, mcmc, e_bayes.",
)
@repeated(
    "--prior",
    "PARAM=PRIOR",
    "jeffreys, or as in 'theta=gamma(2, 1)', 'theta=gamma(mean=2, variance=0.5)' or "
    "'theta=gamma(2, uniform(0, 5))'. Default: flat.",
)
@repeated(
    "--loss",
    "NAME",
    "self (default), absolute, k_loss, squared_log, 'linex(1)', 'balanced(self, 0.3)', "
    "others in `lifebayes list`, or a formula such as '(d - t)^2/t'.",
)
@repeated(
    "--target",
    "NAME",
    "A parameter, 'reliability(t)', 'hazard(t)', 'quantile(p)', median, mean, variance, "
    "cv, entropy, 'renyi_entropy(order)', 'mean_residual_life(t)', or a formula in these; "
    "or a prediction: 'future(r, n)', 'next_failure(k)', 'next_record(k)'.",
)
@repeated("--fix", "PARAM=VALUE", "Hold a parameter at a value.")
@repeated("--model", "FORMULA", "As in 'scale ~ arrhenius(temp) + log(kv) + supplier'.")
@repeated("--at", "COLUMN=VALUE", "Where targets are wanted, as in 'temp=40,kv=20'.")
@option("--by", "COLUMN", "Fit each group, and test whether they differ.")
@repeated("--share", "PARAM", "One value for all groups or modes.")
@option("--modes", "COLUMN", "Fit each failure mode, and the system.")
@repeated("--change-time", "TIME", "When the stress was raised, by an unknown acceleration.")
@repeated("--step", "TIME:STRESS", "A step of a step-stress test, as in '0: temp=85'.")
@repeated(
    "--interval",
    "KIND",
    "wald (default), wald_plain, profile, weibayes, bootstrap, bootstrap_t, bca, "
    "resampling, credible or hpd.",
)
@option("--level", "P", "The level of the intervals. Default: 0.95.", default=0.95)
@option("--bound", "lower|upper", "Give one-sided bounds; with a held shape, Weibayes.")
@option("--resamples", "N", "For the bootstrap. Default: 999. 0 skips the p-values.", type=int)
@option("--seed", "N", "For the bootstrap and mcmc. Default: 0.", default=0)
@PLOT
@option("--format", "NAME", f"{', '.join(_FORMATS)}. Default: table.", "form", default="table")
@reads_data
def fit(plot: Path | None, form: str, **asked: Any) -> None:
    """Fit distributions to a file of lifetimes.

    DATA is a text file or a spreadsheet, or - for standard input.
    """
    import lifebayes

    form = output_format(form, _FORMATS)
    check_plot(plot)
    with progress() as report, warnings.catch_warnings(action="ignore", category=DataWarning):
        result = lifebayes.fit(**asked, progress=report)
    (print if form == "table" else print_document)(result._rendered(form))
    sys.stdout.flush()
    if form == "csv":  # which has no place for it
        tell(result.data["reading"])
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    if plot:
        result.plot(plot)
    ends = (end for one in result.fits for e in one.estimates for end in (e.lower, e.upper))
    bounded = asked["bound"] and any(end is not None for end in ends)
    if not (bounded or any(one.has_estimate for one in result.fits)):
        sys.exit(1)
