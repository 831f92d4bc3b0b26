"""CPU times of whole commands beside another copy of lifebayes, such as the last release.

Usage: python whole.py ITS_FOLDER [screen] [reproduce]
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import HERE, LIFEBAYES, report, run


def command(source, *words):
    return run("env", f"PYTHONPATH={source}", LIFEBAYES[0], "-P", *LIFEBAYES[1:], *words)


def alternating_runs(release, times, *words):
    """Ours and the release's, each at the best of some alternating runs."""
    runs = [[command(source, *words) for source in (HERE.parent, release)] for _ in range(times)]
    return [min(own, key=lambda one: one.cpu) for own in zip(*runs, strict=True)]


def data_files(folder):
    yield "63 values", HERE.parent / "data/malik2019/glass_fibres.csv"
    rng = np.random.default_rng(1)
    for n, censored in ((1000, False), (10_000, False), (10_000, True), (100_000, False)):
        lives, limits = 2 * rng.weibull(1.5, n), rng.exponential(4, n) if censored else np.inf
        path, rows = Path(folder, "data.csv"), np.c_[np.minimum(lives, limits), lives <= limits]
        np.savetxt(path, rows, ["%.10g", "%d"], ",", header="time,status", comments="")
        yield f"{n:,} values{', censored' if censored else ''}", path


def screen(release, folder):
    """The CPU time of the command, start-up included, over the number of its families."""
    for name, path in data_files(folder):
        both = alternating_runs(release, 4, "fit", path, "--dist", "all", "--format", "json")
        ours, theirs = (1e3 * one.cpu / len(json.loads(one.output)["fits"]) for one in both)
        result = f"{ours / theirs:.2f} ({ours:.0f} ms a family against {theirs:.0f})"
        report(f"--dist all, {name}", result)


def reproduce(release, folder):
    ours, theirs = (
        command(source, "reproduce", "--all", "--jobs", 1, "--out", Path(folder, name)).cpu
        for name, source in (("ours", HERE.parent), ("theirs", release))
    )
    report("reproduce --all", f"{ours / theirs:.2f} ({ours:.0f} s against {theirs:.0f})")


if __name__ == "__main__":
    for job in (screen, reproduce):
        if job.__name__ in sys.argv[2:] or not sys.argv[2:]:
            with tempfile.TemporaryDirectory() as scratch:
                job(sys.argv[1], scratch)
