"""The `lifebayes` command, a typer app with one module for each subcommand.

Each subcommand imports the library inside its function, so that `--help` and shell completion
never wait for NumPy or SciPy.
"""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from lifebayes.api.advice import keeping_flags
from lifebayes.cli import audit, describe, fit, init, listing, reproduce, simulate
from lifebayes.cli.options import examples, flag
from lifebayes.cli.streams import guarded_streams
from lifebayes.cli.terminal import print_message
from lifebayes.errors import InputError
from lifebayes.numerics.allocator import keep_freed_memory
from lifebayes.version import __version__

EXIT_BAD_INPUT = 2

app = typer.Typer(
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=examples("lifebayes fit data.csv --dist weibull", "lifebayes simulate config.yaml"),
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
)
app.command("fit", epilog=fit.EXAMPLES)(fit.fit)
app.command("simulate", epilog=simulate.EXAMPLES)(simulate.simulate)
app.command("describe", epilog=describe.EXAMPLES)(describe.describe)
app.command("reproduce", epilog=reproduce.EXAMPLES)(reproduce.reproduce)
app.command("audit", epilog=audit.EXAMPLES)(audit.audit)
app.command("init", epilog=init.EXAMPLES)(init.init)
app.command("list", epilog=listing.EXAMPLES)(listing.list_choices)


def _print_version(requested: bool) -> None:
    if requested:
        print(f"lifebayes {__version__}")
        raise typer.Exit


@app.callback()
def _top_level(
    version: Annotated[
        bool,
        flag("--version", "Show the version and exit.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Fit lifetime distributions, run Monte Carlo studies, and audit printed tables.

    Exit status: 0 with a result, 1 if valid input has no estimate, 2 for bad input.
    """


def _tune_process() -> None:
    """Apply the process-wide settings that suit a command but would surprise a host program."""
    # The matrices are tiny, so a pool of BLAS threads only costs time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Otherwise pydantic reads the metadata of every installed package to look for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # Imports and expression graphs leave few reference cycles, and at its default threshold the
    # garbage collector takes a tenth of a run to look for them.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    keep_freed_memory()


def main() -> None:
    """Run the command, and report bad input as one message without a traceback."""
    _tune_process()
    try:
        with guarded_streams(), keeping_flags():
            app(prog_name="lifebayes", windows_expand_args=False)
    except InputError as error:
        print_message(f"Error: {error}")
        sys.exit(EXIT_BAD_INPUT)
    except MemoryError:
        print_message("Error: the machine ran out of memory. Use fewer --jobs, or smaller samples.")
        sys.exit(EXIT_BAD_INPUT)
