"""Start-up, two workers against one, and memory against the number of replicates."""

import sys

from studies import POWER_RAYLEIGH
from timing import HERE, LIFEBAYES, best, needs_r, report, simulate


def ratio(what, ours, theirs):
    report(
        what, f"{ours.wall / theirs.wall:.2f} times ({ours.wall:.2f} s against {theirs.wall:.2f} s)"
    )


def main():
    ratio(
        "--help, over importing typer",
        best(9, *LIFEBAYES, "--help"),
        best(9, sys.executable, "-c", "import typer"),
    )
    if needs_r("A small fit against Rscript"):
        data = HERE.parent / "data" / "malik2019" / "glass_fibres.csv"
        code = f"library(fitdistrplus); fitdist(read.csv('{data}')[[1]], 'weibull')"
        ours = best(5, *LIFEBAYES, "fit", data, "--dist", "weibull")
        ratio("A small fit, over Rscript with fitdistrplus", ours, best(5, "Rscript", "-e", code))
    for replicates in (100_000, 1_000_000):
        done = simulate(POWER_RAYLEIGH | {"sample_sizes": [50], "replicates": replicates})
        report(
            f"A study of {replicates:,} replicates",
            f"{done.cpu:.1f} s, {done.megabytes:.0f} MB of memory at most",
        )
    one, two = (simulate(POWER_RAYLEIGH | {"replicates": 400_000}, jobs) for jobs in (1, 2))
    ratio("One worker, over two", one, two)


if __name__ == "__main__":
    main()
