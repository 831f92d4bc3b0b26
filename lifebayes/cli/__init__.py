"""The command line. A command imports what it needs when it runs, so that --help is quick."""

import atexit
import gc
import os
import sys

import click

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


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order in which a user needs them

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except KeyboardInterrupt:
            sys.exit(130)  # click's own status would be 1, which means "no estimate"


@click.group(
    cls=_Commands,
    commands=[fit, simulate, describe, reproduce, audit, init, listing],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(lifebayes.__version__, message="lifebayes %(version)s")
def app() -> None:
    """Fit lifetime distributions, run Monte Carlo studies, and audit printed tables.

    Exit status: 0 with a result, 1 if sound input has no estimate, 2 for bad input.
    """


def main() -> None:
    # Our matrices are tiny, and a BLAS thread pool only costs time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # or it reads every installed package
    # Imports and expression graphs leave little garbage, and looking for it is a tenth of a run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    try:
        with guarded_streams():
            app(prog_name="lifebayes", windows_expand_args=False)
    except InputError as error:
        tell(f"Error: {error}")
        sys.exit(2)
    except MemoryError:
        tell("Error: the machine ran out of memory. Use fewer --jobs, or smaller samples.")
        sys.exit(2)
