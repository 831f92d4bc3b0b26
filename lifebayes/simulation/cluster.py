"""Run tasks on a Dask cluster. Its scheduler reruns the tasks of a worker that dies."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from lifebayes.errors import InputError, excerpt

T = TypeVar("T")

_CONNECT_TIMEOUT = 4  # seconds, short so that a wrong address is reported quickly
_WORKER_TIMEOUT = 120  # seconds, long enough for workers to start or restart
_RESUME = "Run the command again; it goes on where it stopped."


@dataclass(frozen=True)
class Cluster:
    """Runs tasks through a Dask client, with the interface of `workers.Workers`."""

    client: Any
    address: str

    @property
    def count(self) -> int:
        return sum(self.client.nthreads().values())

    def _finished(self, futures: Sequence[Any]) -> set[Any]:
        """Wait for at least one future, unless the cluster stays without workers too long."""
        from distributed import wait

        worker_last_seen = time.monotonic()
        while time.monotonic() < worker_last_seen + _WORKER_TIMEOUT:
            with suppress(TimeoutError):
                return set(wait(futures, timeout=2, return_when="FIRST_COMPLETED").done)
            if self.count:
                worker_last_seen = time.monotonic()
        raise InputError(
            f"the scheduler at {self.address} has had no worker for {_WORKER_TIMEOUT} s. Start "
            f"some with `dask worker {self.address}`. {_RESUME}"
        )

    def run(self, calls: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        waiting = {self.client.submit(call, pure=False): k for k, call in enumerate(calls)}
        while waiting:
            for future in self._finished(list(waiting)):
                yield waiting.pop(future), future.result()


@contextmanager
def _dask_logging_silenced() -> Iterator[None]:
    """Hide Dask's own reports of the failures that we turn into messages, for a time."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def _client(scheduler: Any) -> Iterator[Any]:
    """Yield the user's own client, which stays open, or a new client for an address."""
    from distributed import Client

    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise InputError("the Dask client that was given as --scheduler is closed. Open one.")
        yield scheduler
        return
    with _dask_logging_silenced():
        try:
            client = Client(scheduler, timeout=_CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError):
            raise InputError(
                f"cannot reach a Dask scheduler at {excerpt(scheduler)}. Give the address that "
                "`dask scheduler` printed, such as tcp://127.0.0.1:8786, or leave out --scheduler."
            ) from None
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close(timeout=_CONNECT_TIMEOUT)


@contextmanager
def connected(scheduler: Any) -> Iterator[Cluster]:
    """Use a scheduler's address or a Dask `Client`, and turn its failures into `InputError`."""
    try:
        from distributed import KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it: pip install distributed.") from None
    with _client(scheduler) as client:
        address = client.scheduler.address
        try:
            with client.as_current():
                yield Cluster(client, address)
        except (KilledWorker, ModuleNotFoundError):
            cause = "a task failed on the cluster: its workers crashed, or do not have lifebayes"
            raise InputError(f"{cause}. Check their logs. {_RESUME}") from None
        except Exception as error:
            # Only later versions of Dask have a class for what a closed client raises.
            if not isinstance(error, OSError | CancelledError) and client.status == "running":
                raise
            cause = f"the connection to the scheduler at {address} was lost"
            raise InputError(f"{cause}. {_RESUME}") from None
