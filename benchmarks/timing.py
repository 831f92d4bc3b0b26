"""How every benchmark measures and reports."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
LIFEBAYES = (sys.executable, "-m", "lifebayes")
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class ProcessTiming:
    cpu: float
    wall: float
    megabytes: float
    output: str


def run(*command: object) -> ProcessTiming:
    """Run a command with one thread, and measure the whole process, including its start-up."""
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(
            list(map(str, command)),
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            env=os.environ | ONE_THREAD,
        )
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            sys.exit(f"{command[:4]} failed:\n{errors.read()}")
    return ProcessTiming(
        usage.ru_utime + usage.ru_stime, time.perf_counter() - began, usage.ru_maxrss / 1024, output
    )


def best(times: int, *command: object) -> ProcessTiming:
    """The fastest of several runs of a command."""
    return min((run(*command) for _ in range(times)), key=lambda one: one.wall)


def simulate(config: dict, jobs: int = 1, times: int = 1) -> ProcessTiming:
    """Time `lifebayes simulate` on a config."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.yaml")
        path.write_text(json.dumps(config))
        return best(
            times, *LIFEBAYES, "simulate", path, "--jobs", jobs, "--out", Path(folder, "out")
        )


def has_r(*packages: str) -> bool:
    code = "; ".join(f"library({name})" for name in packages) or "1"
    try:
        return subprocess.run(["Rscript", "-e", code], capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


def report(what: str, result: str) -> None:
    print(f"{what:<58} {result}", flush=True)


def needs_r(what: str) -> bool:
    """Whether the R peers are installed. If they are not, report that `what` is skipped."""
    installed = has_r("fitdistrplus", "maxLik")
    if not installed:
        report(what, "skipped: install r-cran-fitdistrplus and r-cran-maxlik")
    return installed
