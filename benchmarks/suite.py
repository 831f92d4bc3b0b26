"""The benchmark suite: studies of many kinds, each beside a loop of `optim` calls in R.

    python benchmarks/suite.py [DESIGN ...]

It prints the Markdown table of docs/performance.md, with the geometric mean of the ratios and the
worst of them. Both sides run on one core and are measured in CPU time. The time of lifebayes is
that of the whole command, with its start-up and its output files. R's start-up is left out.
"""

import compileall
import sys
from statistics import geometric_mean

from suite_designs import DESIGNS
from timing import HERE, has_r, report, run, simulate

PEER_SECONDS = 1.5  # R repeats a replicate for this long.
# Each side counts at its best of this many alternating runs, since a shared machine is noisy.
ROUNDS = 3


def seconds_per_replicate(name):
    """The CPU seconds that lifebayes and R take for one replicate of a design."""
    config, ours, theirs = DESIGNS[name].config, [], []
    for _ in range(ROUNDS):
        ours.append(simulate(config).cpu / config["replicates"])
        theirs.append(float(run("Rscript", HERE / "suite.R", name, PEER_SECONDS).output))
    return min(ours), min(theirs)


def table_row(name, ours, theirs):
    title, config = DESIGNS[name]
    sizes = [" + ".join(map(str, n)) if isinstance(n, list) else n for n in config["sample_sizes"]]
    return (
        f"| {title} | {', '.join(map(str, sizes))} | {config['replicates']:,} "
        f"| {1e3 * ours:.3g} | {1e3 * theirs:.3g} | {theirs / ours:.3g} |"
    )


def local_search_ratio(name):
    """The ratio to R if lifebayes also makes only one local search from the true values."""
    config = DESIGNS[name].config | {"start": "truth"}
    ours = simulate(config, times=ROUNDS).cpu / config["replicates"]
    return float(run("Rscript", HERE / "suite.R", name, PEER_SECONDS).output) / ours


def many_cells():
    """The cost of 400 cells of 100 replicates, as a multiple of that of one cell of 40,000."""
    study = {"distribution": "weibull", "sample_sizes": [50], "methods": ["mle", "mps"]}
    values = [round(0.5 + 0.1 * k, 1) for k in range(20)]
    grid = study | {"parameters": {"shape": values, "scale": values}, "replicates": 100}
    single = study | {"parameters": {"shape": 1.5, "scale": 1}, "replicates": 40_000}
    return simulate(grid, times=ROUNDS).cpu / simulate(single, times=ROUNDS).cpu


def main(names):
    # An installed package has its bytecode, so compiling that is no part of the start-up.
    compileall.compile_dir(HERE.parent / "lifebayes", quiet=1)
    print("| Design | n | Replicates | lifebayes (ms) | R (ms) | Ratio |")
    print("|---|---|--:|--:|--:|--:|")
    ratios = {}
    for name in names or DESIGNS:
        ours, theirs = seconds_per_replicate(name)
        ratios[name] = theirs / ours
        print(table_row(name, ours, theirs), flush=True)
    print(f"| **Geometric mean** | | | | | **{geometric_mean(ratios.values()):.3g}** |")
    print(f"| **Worst case** | | | | | **{min(ratios.values()):.3g}** |")
    if not names:
        print(f"\n400 cells of 100 replicates cost {many_cells():.2g} times one cell of 40,000.")
        for name in ("typed_four", "kumaraswamy"):
            print(f"With `start: truth`, {name} has the ratio {local_search_ratio(name):.3g}.")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]).difference(DESIGNS):
        sys.exit(f"There is no design {min(unknown)}. Choose from {', '.join(DESIGNS)}.")
    if has_r():
        main(sys.argv[1:])
    else:
        report("The benchmark suite", "skipped: install R")
