"""The command line. A command imports what it needs when it runs, so that --help is quick."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

import lifebayes
from lifebayes.cli.audit import audit
from lifebayes.cli.describe import describe
from lifebayes.cli.fit import fit
from lifebayes.cli.init import init
from lifebayes.cli.listing import listing
from lifebayes.cli.reproduce import reproduce
from lifebayes.cli.simulate import simulate
from lifebayes.cli.streams import guarded_streams
from lifebayes.cli.terminal import tell
from lifebayes.errors import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (fit, simulate, describe, reproduce, audit, init):
    app.command()(command)
app.command("list")(listing)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"lifebayes {lifebayes.__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fit lifetime distributions, run Monte Carlo studies, and audit printed tables.

    Exit status: 0 with a result, 1 if sound input has no estimate, 2 for bad input.
    """


def main() -> None:
    # Our matrices are tiny, and a BLAS thread pool only costs time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and expression graphs leave little garbage, and looking for it is a tenth of a run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    try:
        with guarded_streams():
            app(prog_name="lifebayes")
    except InputError as error:
        tell(f"Error: {error}")
        sys.exit(2)
    except MemoryError:
        tell("Error: the machine ran out of memory. Use fewer --jobs, or smaller samples.")
        sys.exit(2)
