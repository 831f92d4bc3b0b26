"""The entry point of a process that runs one command: `lifebayes`, or `python -m lifebayes`."""

import atexit
import gc
import os
import sys
from contextlib import suppress


def run() -> None:
    """Run the command, and then end the process without dismantling the interpreter.

    Python would otherwise free every module and array one by one, which takes about 20 ms. Threads
    are still joined, and the exit handlers of the libraries still run, because they are registered
    later than ours and so are called before it.
    """
    status = None

    @atexit.register
    def exit_at_once() -> None:
        if isinstance(status, int):  # Otherwise the command has crashed, and Python exits as usual.
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with suppress(OSError):  # The command has already reported a failed stream.
                    stream.flush()
            os._exit(status)

    # Imports and expression graphs leave few reference cycles, and at its default threshold the
    # garbage collector takes a tenth of a run to look for them.
    gc.set_threshold(500_000)
    from lifebayes.cli import main

    try:
        main()
    except SystemExit as stop:
        status = stop.code
        raise


if __name__ == "__main__":
    run()
