"""The entry point of a process that runs one command: `lifebayes`, or `python -m lifebayes`."""

import atexit
import os
import sys
from contextlib import suppress

from lifebayes.cli import main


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

    try:
        main()
    except SystemExit as stop:
        status = stop.code
        raise


if __name__ == "__main__":
    run()
