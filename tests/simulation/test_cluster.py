"""A real Dask scheduler and worker processes, started here on loopback."""

import logging
import socket
import subprocess
import sys

import pytest
from distributed import Client, LocalCluster
from support import CHEN

import lifebayes

STUDY = {
    "distribution": CHEN,
    "parameters": {"lambda": 0.5, "beta": 0.7},
    "sample_sizes": [10, 20, 30],
    "replicates": 12_000,
    "methods": ["mle", "mps"],
}


@pytest.mark.slow
def test_a_cluster_gives_the_local_results_though_a_worker_is_killed():
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=0, host="127.0.0.1", **quiet) as cluster:
        address = cluster.scheduler_address
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
        ]
        command += [
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]

        def kill_one(task, done, total):
            if done > total / 10:
                workers[0].kill()

        try:
            with Client(address) as client:
                client.wait_for_workers(2, timeout=120)
            result = lifebayes.simulate(STUDY, scheduler=address, progress=kill_one)
            assert workers[0].wait(timeout=10) == -9
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert result.summary == lifebayes.simulate(STUDY, jobs=1).summary


@pytest.mark.slow
def test_an_unreachable_scheduler_is_a_clear_error():
    level = logging.getLogger("distributed").level
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(lifebayes.InputError, match="cannot reach a Dask scheduler"):
            lifebayes.simulate(STUDY, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert logging.getLogger("distributed").level == level


@pytest.mark.slow
def test_a_users_client_is_used_and_left_open():
    small = STUDY | {"replicates": 200}
    local_only = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **local_only) as cluster,
        Client(cluster) as client,
    ):
        level = logging.getLogger("distributed").level
        result = lifebayes.simulate(small, scheduler=client)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] == 3
        assert logging.getLogger("distributed").level == level
    assert result.summary == lifebayes.simulate(small, jobs=1).summary
    with pytest.raises(lifebayes.InputError, match="is closed"):
        lifebayes.simulate(small, scheduler=client)
