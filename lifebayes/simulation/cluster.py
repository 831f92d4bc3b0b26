"""Tasks on a Dask cluster. The scheduler reruns those of a worker that dies."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from lifebayes.errors import InputError, excerpt

T = TypeVar("T")

_CONNECT = 4  # seconds
_WITHOUT_WORKERS = 120  # seconds
_AGAIN = "Run the command again; it goes on where it stopped."


@dataclass(frozen=True)
class Cluster:
    client: Any
    address: str

    @property
    def count(self) -> int:
        return sum(self.client.nthreads().values())

    def _finished(self, futures: Sequence[Any]) -> set[Any]:
        from distributed import wait

        staffed = time.monotonic()
        while time.monotonic() < staffed + _WITHOUT_WORKERS:
            with suppress(TimeoutError):
                return set(wait(futures, timeout=2, return_when="FIRST_COMPLETED").done)
            staffed = time.monotonic() if self.count else staffed
        raise InputError(
            f"the scheduler at {self.address} has had no worker for {_WITHOUT_WORKERS} s. Start "
            f"some with `dask worker {self.address}`. {_AGAIN}"
        )

    def run(self, calls: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        waiting = {self.client.submit(call, pure=False): k for k, call in enumerate(calls)}
        while waiting:
            for future in self._finished(list(waiting)):
                yield waiting.pop(future), future.result()


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    try:
        from concurrent.futures import CancelledError

        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it: pip install distributed.") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # we report its failures ourselves
    try:
        client = Client(address, timeout=_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"cannot reach a Dask scheduler at {excerpt(address)}. Give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786, or leave out --scheduler."
        ) from None
    try:
        with client.as_current():
            yield Cluster(client, address)
    except (KilledWorker, ModuleNotFoundError):
        cause = "a block failed on the cluster: its workers die, or lack lifebayes"
        raise InputError(f"{cause}. Check their logs. {_AGAIN}") from None
    except Exception as error:
        # Only later versions of Dask have a class for what a closed client raises.
        if not isinstance(error, OSError | CancelledError) and client.status == "running":
            raise
        raise InputError(f"the scheduler at {address} was lost. {_AGAIN}") from None
    finally:
        with suppress(OSError):
            client.close(timeout=_CONNECT)
