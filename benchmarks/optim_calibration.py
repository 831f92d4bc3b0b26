"""Measure the audit's error rates on tables that were made by R's `optim`.

Run as `python benchmarks/optim_calibration.py FOLDER [STUDY ...]`. The first run has
optim_tables.R write its tables into FOLDER. The audit's simulations are kept there too, so that a
second run, after a change of the rules, is quick. Empty the folder if the estimators have changed.

Each study is run with two seeds, and each run gives six honest tables: three optimisers, with the
replicates that did not converge dropped or kept. The tables that drop them are also audited with
every cell doubled, with only the MSEs doubled, and with the MSEs divided by ten. Further tables are
invented.

A wrong number counts as detectable if none of the study's twelve honest tables could have printed
it: it lies more than three of R's standard errors beyond every one of them. The audit plays no part
in that definition.
"""

import csv
import subprocess
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import joblib
import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests" / "auditing"))

from corrupted_tables import Cell, invented

from lifebayes.auditing.cells import CAUSES
from lifebayes.auditing.parse.glossary import Glossary
from lifebayes.auditing.parse.study_table import read_entries
from lifebayes.auditing.studies.audit_simulation import audit_simulation
from lifebayes.auditing.summary import category_of
from lifebayes.auditing.values import Z_LIMIT
from lifebayes.auditing.verdicts import FLAGGED
from lifebayes.inference.specification import silent
from lifebayes.io.config import load_config
from lifebayes.io.grid import from_text

INVENTED_TABLES = 4  # for each study and seed
# A sample size counts as heavy-tailed if, in R's own results, the MSE of some parameter has a
# relative standard error above the first number, or differs between the optimisers by a factor
# above the second. With 500 replicates, normal estimates give 0.06 and about 1.1.
HEAVY_RELATIVE_ERROR, HEAVY_RATIO = 0.25, 2
# The rules were chosen on the first seed of the families that are not held out.
GROUPS = ("Used in tuning", "Held-out seed", "Held-out families")
HELD_OUT_FAMILIES = GROUPS[-1]


class CachingWorkers:
    """Runs each task in this process, and keeps its result in a folder."""

    count = 1

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def run(self, calls: Sequence[Callable[[], Any]]) -> Iterator[tuple[int, Any]]:
        for index, call in enumerate(calls):
            path = self.folder / f"{joblib.hash(call)}.joblib"
            if not path.exists():
                joblib.dump(call(), path)
            yield index, joblib.load(path)


def read_study(path: Path) -> list[Cell]:
    with path.open(newline="") as file:
        numeric = {"n": int, "replicates": int, "truth": float, "value": float, "se": float}
        return [
            row | {name: convert(row[name]) for name, convert in numeric.items()}
            for row in csv.DictReader(file)
        ]


def heavy_tailed_sizes(cells: list[Cell]) -> set[int]:
    mses = defaultdict(list)
    for cell in cells:
        if cell["measure"] == "mse":
            mses[cell["n"], cell["target"]].append((cell["value"], cell["se"]))
    return {
        n
        for (n, _), pairs in mses.items()
        if any(se > HEAVY_RELATIVE_ERROR * value for value, se in pairs)
        or max(pairs)[0] > HEAVY_RATIO * min(pairs)[0]
    }


def categories(cells: list[Cell], workers: CachingWorkers) -> list[str]:
    """Audit a table, and return each cell's verdict or, if it is explained, its cause."""
    config = load_config(
        {
            "distribution": cells[0]["distribution"],
            "parameters": {cell["target"]: cell["truth"] for cell in cells},
            "sample_sizes": sorted({cell["n"] for cell in cells}),
            "replicates": cells[0]["replicates"],
            "methods": [cells[0]["method"]],
        }
    )
    lines = [f"{c['n']},{c['target']},{c['measure']},{c['value']:.5f}" for c in cells]
    grid = from_text("\n".join(["n,target,measure,printed", *lines]))
    entries, _ = read_entries(grid, config, Glossary())
    return list(map(category_of, audit_simulation(config, entries, [], workers, silent).judgements))


def key_of(cell: Cell) -> tuple[int, str, str]:
    return cell["n"], cell["target"], cell["measure"]


def is_detectable(cell: Cell, honest: list[Cell]) -> bool:
    """Whether a wrong number lies outside the range of R's results for its cell."""
    results = [other for other in honest if key_of(other) == key_of(cell)]
    low = min(other["value"] - Z_LIMIT * other["se"] for other in results)
    high = max(other["value"] + Z_LIMIT * other["se"] for other in results)
    return not low <= cell["value"] <= high


def multiplied(table: list[Cell], factor: float, measures: Sequence[str]) -> list[Cell]:
    return [
        cell | {"value": factor * cell["value"], "wrong": True}
        if cell["measure"] in measures
        else cell
        for cell in table
    ]


def tables_of(cells: list[Cell], seed: int) -> Iterator[tuple[str, list[Cell]]]:
    """Yield each kind of table that is made from one run of a study, with its cells."""
    honest = defaultdict(list)
    for cell in cells:
        honest[cell["optimiser"], cell["failures"]].append(cell)
    for (_, failures), table in honest.items():
        yield "honest", table
        if failures == "dropped":
            yield "all doubled", multiplied(table, 2, ("mean", "bias", "mse"))
            yield "MSE doubled", multiplied(table, 2, ("mse",))
            yield "MSE divided by 10", multiplied(table, 0.1, ("mse",))
    truths = {cell["target"]: cell["truth"] for cell in cells}
    for number in range(INVENTED_TABLES):
        rng = np.random.default_rng([seed, number, *cells[0]["distribution"].encode()])
        yield "invented", invented(honest["BFGS", "dropped"], truths, rng)


def audited_cells(
    folder: Path, name: str, workers: CachingWorkers
) -> Iterator[tuple[tuple[str, str], str, str]]:
    """Audit one study's tables. Yield each cell's row and column in the report, and verdict."""
    runs = {seed: read_study(folder / f"{name}-{seed}.csv") for seed in (1, 2)}
    honest = [cell for cells in runs.values() for cell in cells]
    for seed, cells in runs.items():
        heavy = heavy_tailed_sizes(cells)
        group = HELD_OUT_FAMILIES if cells[0]["held_out"] == "TRUE" else GROUPS[seed - 1]
        for kind, table in tables_of(cells, seed):
            for cell, category in zip(table, categories(table, workers), strict=True):
                tails = "heavy" if cell["n"] in heavy else "light"
                if kind == "invented":
                    yield (kind, "any"), group, category
                elif kind == "honest" or cell.get("wrong"):
                    yield (kind, tails), group, category
                if cell.get("wrong") and is_detectable(cell, honest):
                    yield (f"{kind}, detectable", tails), group, category


def main(folder: Path, names: Sequence[str]) -> None:
    (folder / "simulations").mkdir(parents=True, exist_ok=True)
    subprocess.run(["Rscript", Path(__file__).with_name("optim_tables.R"), folder], check=True)
    workers = CachingWorkers(folder / "simulations")
    totals: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    counted: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for name in names or sorted(
        path.name.removesuffix("-1.csv") for path in folder.glob("*-1.csv")
    ):
        of_study: Counter[tuple[str, str]] = Counter()
        for row, group, category in audited_cells(folder, name, workers):
            is_counted = category in (CAUSES if row[0] == "invented" else FLAGGED)
            totals[row][group] += 1
            counted[row][group] += is_counted
            of_study[row] += is_counted
        print(name, dict(of_study), file=sys.stderr, flush=True)
    print("Cells that are flagged or, in invented tables, explained:\n")
    print(f"| Tables | Tails | {' | '.join(GROUPS)} | All |")
    print("|---|---|" + "--:|" * (1 + len(GROUPS)))
    for row, total in sorted(totals.items()):
        counts = [f"{counted[row][group]:,} of {total[group]:,}" for group in GROUPS]
        rate = counted[row].total() / total.total()
        print(f"| {' | '.join([*row, *counts])} | {rate:.1%} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
