"""`lifebayes simulate`: run the Monte Carlo study that a YAML config describes."""

from pathlib import Path
from typing import Annotated

import typer

import lifebayes
from lifebayes.cli import options
from lifebayes.cli.options import argument, flag, option
from lifebayes.cli.terminal import print_message, progress_bar

EXAMPLES = options.examples(
    "lifebayes simulate config.yaml",
    "lifebayes simulate config.yaml --replicates 200 --out trial --plots",
)


def simulate(
    config: Annotated[str, argument("CONFIG", "A YAML file; 'lifebayes init' writes one.")],
    out: Annotated[
        Path | None, option("DIR", "The output folder. Default: <config>-results.", readable=False)
    ] = None,
    jobs: options.Jobs = None,
    replicates: Annotated[
        int | None, option("N", "The number of replicates, in place of the config's.")
    ] = None,
    seed: Annotated[int | None, option("N", "The seed, in place of the config's.")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.")] = None,
    plots: Annotated[bool, flag("--plots", "Also plot bias, MSE and coverage.")] = False,
    replay: Annotated[
        int | None, option("N", "Show the samples and estimates of replicate N, and stop.")
    ] = None,
) -> None:
    """Run a Monte Carlo study. After an interruption, the same command resumes it."""
    if replay is not None:
        _print_replicate(config, replay, replicates, seed)
        return

    out = out or options.default_folder(config, "results")
    with progress_bar() as progress:
        try:
            result = lifebayes.simulate(
                config,
                out=out,
                jobs=jobs,
                replicates=replicates,
                seed=seed,
                scheduler=scheduler,
                plots=plots or None,  # Without the flag, the config decides.
                progress=progress,
            )
        except KeyboardInterrupt:
            print_message("Interrupted. Finished blocks are saved, and the same command resumes.")
            raise typer.Exit(options.EXIT_INTERRUPTED) from None

    print(result, end="")
    for warning in result.warnings:
        print_message(f"Warning: {warning}")
    print_message(f"Results are in {out}")
    if not result._has_estimate:
        print_message("No replicate gave an estimate. run.json counts the causes.")
        raise typer.Exit(options.EXIT_NO_ESTIMATE)


def _print_replicate(config: str, number: int, replicates: int | None, seed: int | None) -> None:
    """Draw one replicate again by its number, and print its samples and estimates."""
    from lifebayes.io.config import load_config
    from lifebayes.report.replicate_tables import replay_tables
    from lifebayes.report.writers import as_text

    with progress_bar("simulating"):
        tables = replay_tables(load_config(config, replicates=replicates, seed=seed), number)
    print("\n".join(map(as_text, tables)), end="")
