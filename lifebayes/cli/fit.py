"""`lifebayes fit`."""

import sys
import warnings
from typing import Annotated, Any

import typer

from lifebayes.cli.options import Names, Plot, Word, argument, option
from lifebayes.cli.reading import reads_data
from lifebayes.cli.streams import print_document
from lifebayes.cli.terminal import progress, tell
from lifebayes.errors import DataWarning
from lifebayes.report.formats import check_plot, output_format


@reads_data
def fit(
    data: Annotated[
        str, argument("DATA", "A text file or spreadsheet of lifetimes, or - for standard input.")
    ],
    dist: Annotated[
        Names,
        option("NAME", "A distribution, a YAML file, or all. Default: the usual five. Repeats."),
    ] = None,
    method: Annotated[
        Names,
        option(
            "NAME",
            "mle (default), mps, ade, rtade, ltade, cvm, lse, wlse, pce, rrx, rry, msade, msalde, "
            "kse, mom, lmom; or by Bayes: exact, lindley, lindley_diagonal, tk, mcmc, e_bayes. "
            "Repeats.",
        ),
    ] = None,
    prior: Annotated[
        Names,
        option(
            "PARAM=PRIOR",
            "jeffreys, or as in 'theta=gamma(2, 1)', 'theta=gamma(mean=2, variance=0.5)' or "
            "'theta=gamma(2, uniform(0, 5))'. Default: flat. Repeats.",
        ),
    ] = None,
    loss: Annotated[
        Names,
        option(
            "NAME",
            "self (default), absolute, k_loss, squared_log, 'linex(1)', 'balanced(self, 0.3)', "
            "others in `lifebayes list`, or a formula such as '(d - t)^2/t'. Repeats.",
        ),
    ] = None,
    target: Annotated[
        Names,
        option(
            "NAME",
            "A parameter, 'reliability(t)', 'hazard(t)', 'quantile(p)', median, mean, variance, "
            "cv, entropy, 'renyi_entropy(order)', 'mean_residual_life(t)', or a formula in these; "
            "or a prediction: 'future(r, n)', 'next_failure(k)', 'next_record(k)'. Repeats.",
        ),
    ] = None,
    fix: Annotated[Names, option("PARAM=VALUE", "Hold a parameter at a value. Repeats.")] = None,
    model: Annotated[
        Names, option("FORMULA", "As in 'scale ~ arrhenius(temp) + log(kv) + supplier'. Repeats.")
    ] = None,
    at: Annotated[
        Names, option("COLUMN=VALUE", "Where targets are wanted, as in 'temp=40,kv=20'. Repeats.")
    ] = None,
    by: Annotated[Word, option("COLUMN", "Fit each group, and test whether they differ.")] = None,
    share: Annotated[Names, option("PARAM", "One value for all groups or modes. Repeats.")] = None,
    modes: Annotated[Word, option("COLUMN", "Fit each failure mode, and the system.")] = None,
    change_time: Annotated[
        Names, option("TIME", "When the stress was raised, by an unknown acceleration. Repeats.")
    ] = None,
    step: Annotated[
        Names, option("TIME:STRESS", "A step of a step-stress test, as in '0: temp=85'. Repeats.")
    ] = None,
    interval: Annotated[
        Names,
        option(
            "KIND",
            "wald (default), wald_plain, profile, weibayes, bootstrap, bootstrap_t, bca, "
            "resampling, credible or hpd. Repeats.",
        ),
    ] = None,
    level: Annotated[float, option("P", "The level of the intervals. Default: 0.95.")] = 0.95,
    bound: Annotated[
        Word, option("lower|upper", "Give one-sided bounds; with a held shape, Weibayes.")
    ] = None,
    resamples: Annotated[
        int | None, option("N", "For the bootstrap. Default: 999. 0 skips the p-values.")
    ] = None,
    seed: Annotated[int, option("N", "For the bootstrap and mcmc. Default: 0.")] = 0,
    plot: Plot = None,
    form: Annotated[
        str, option("NAME", "table (default), json, csv, markdown, latex or html.", "--format")
    ] = "table",
    **reading: Any,
) -> None:
    """Fit distributions to a file of lifetimes."""
    # Each option is the keyword of the same name, so the two cannot drift apart.
    asked = {name: own for name, own in locals().items() if name not in ("plot", "form", "reading")}
    import lifebayes

    form = output_format(form, ("table", "json", "csv", "markdown", "latex", "html"))
    check_plot(plot)
    with progress() as report, warnings.catch_warnings(action="ignore", category=DataWarning):
        result = lifebayes.fit(**asked, **reading, progress=report)
    (print if form == "table" else print_document)(result._rendered(form))
    sys.stdout.flush()
    if form == "csv":  # which has no place for it
        tell(result.data["reading"])
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    if plot:
        result.plot(plot)
    ends = (end for one in result.fits for e in one.estimates for end in (e.lower, e.upper))
    bounded = bound and any(end is not None for end in ends)
    if not (bounded or any(one.has_estimate for one in result.fits)):
        raise typer.Exit(1)
