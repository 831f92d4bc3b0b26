"""`lifebayes simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lifebayes.cli.options import Jobs, argument, default_folder, option
from lifebayes.cli.terminal import progress, tell


def _replay(config: str, number: int, **keys: Any) -> None:
    from lifebayes.inputs.config import load_config
    from lifebayes.report.replicate_tables import replayed
    from lifebayes.report.writers import as_text

    print("\n".join(map(as_text, replayed(load_config(config, **keys).design, number))), end="")


def simulate(
    config: Annotated[str, argument("CONFIG", "A YAML file; `lifebayes init` writes one.")],
    out: Annotated[
        Path | None, option("DIR", "Where results go. Default: <config>-results.")
    ] = None,
    jobs: Jobs = None,
    replicates: Annotated[int | None, option("N", "Instead of the config's number.")] = None,
    seed: Annotated[int | None, option("N", "Instead of the config's seed.")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.")] = None,
    plots: Annotated[bool, option("", "Also draw bias, MSE and coverage.", "--plots")] = False,
    replay: Annotated[
        int | None, option("N", "Only show replicate N: its samples and estimates.")
    ] = None,
) -> None:
    """Run a Monte Carlo study. After an interruption the same command resumes it."""
    import lifebayes

    if replay is not None:
        _replay(config, replay, replicates=replicates, seed=seed)
        return
    out = out or default_folder(config, "results")
    keys: dict[str, Any] = {"replicates": replicates, "seed": seed, "plots": plots or None}
    with progress() as report:
        try:
            result = lifebayes.simulate(
                config, out=out, jobs=jobs, scheduler=scheduler, progress=report, **keys
            )
        except KeyboardInterrupt:
            tell("Interrupted. Finished blocks are saved, and the same command resumes.")
            raise typer.Exit(130) from None
    print(result, end="")
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    tell(f"Results are in {out}")
    if not any(row["used"] for row in result.summary if row["measure"] == "mean"):
        tell("No replicate gave an estimate. run.json counts the causes.")
        raise typer.Exit(1)
