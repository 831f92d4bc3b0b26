"""`lifebayes simulate`."""

import sys
from pathlib import Path
from typing import Any

import click

from lifebayes.cli.options import JOBS, PATH, default_folder, option
from lifebayes.cli.terminal import progress, tell


def _replay(config: str, number: int, **keys: Any) -> None:
    from lifebayes.io.config import load_config
    from lifebayes.report.replicate_tables import replayed
    from lifebayes.report.writers import as_text

    print("\n".join(map(as_text, replayed(load_config(config, **keys).design, number))), end="")


@click.command()
@click.argument("config")
@option("--out", "DIR", "Where results go. Default: <config>-results.", type=PATH)
@JOBS
@option("--replicates", "N", "Instead of the config's number.", type=int)
@option("--seed", "N", "Instead of the config's seed.", type=int)
@option("--scheduler", "ADDRESS", "Run on this Dask cluster.")
@option("--plots", "", "Also draw bias, MSE and coverage.", is_flag=True)
@option("--replay", "N", "Only show replicate N: its samples and estimates.", type=int)
def simulate(config: str, out: Path | None, plots: bool, replay: int | None, **asked: Any) -> None:
    """Run a Monte Carlo study. After an interruption the same command resumes it.

    CONFIG is a YAML file; `lifebayes init` writes one.
    """
    import lifebayes

    if replay is not None:
        _replay(config, replay, replicates=asked["replicates"], seed=asked["seed"])
        return
    out = out or default_folder(config, "results")
    with progress() as report:
        try:
            result = lifebayes.simulate(
                config, out=out, plots=plots or None, progress=report, **asked
            )
        except KeyboardInterrupt:
            tell("Interrupted. Finished blocks are saved, and the same command resumes.")
            sys.exit(130)
    print(result, end="")
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    tell(f"Results are in {out}")
    if not any(row["used"] for row in result.summary if row["measure"] == "mean"):
        tell("No replicate gave an estimate. run.json counts the causes.")
        sys.exit(1)
