"""Measure the audit's error rates on tables that were made by R's `optim`.

Run as `python benchmarks/optim_calibration.py FOLDER [STUDY ...]`. The first run has
optim_tables.R write its tables into FOLDER. The audit's simulations are kept there too, so that a
second run, after a change of the rules, is quick. Empty the folder if the estimators have changed.

Each study gives six honest tables: three optimisers, with the replicates that did not converge
dropped or kept. The tables that drop them are also audited with every cell doubled, and with every
MSE divided by ten. Further tables are invented.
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

from corrupted_tables import DETECTABLE, Cell, invented

from lifebayes.auditing.parse.glossary import Glossary
from lifebayes.auditing.parse.study_table import read_entries
from lifebayes.auditing.studies.audit_simulation import audit_simulation
from lifebayes.auditing.summary import category_of
from lifebayes.inference.specification import silent
from lifebayes.io.config import load_config
from lifebayes.io.grid import from_text

INVENTED_TABLES = 6  # for each study
# A sample size counts as heavy-tailed if, in R's own results, the MSE of some parameter has a
# relative standard error above the first number, or differs between the optimisers by a factor
# above the second. With 500 replicates, normal estimates give 0.06 and about 1.1.
HEAVY_RELATIVE_ERROR, HEAVY_RATIO = 0.25, 2
COLUMNS = {
    "agree": ("match", "within_mc_error", "convention"),
    "uncheckable": ("uncheckable",),
    "explained": ("misprint", "error"),
    "flagged": ("differs", "impossible"),
}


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


def tables_of(cells: list[Cell]) -> Iterator[tuple[str, list[Cell], list[bool]]]:
    """Yield each kind of table, its cells, and whether each cell is counted."""
    honest = defaultdict(list)
    for cell in cells:
        honest[cell["optimiser"], cell["failures"]].append(cell)
    for (_, failures), table in honest.items():
        yield "honest", table, [True] * len(table)
        if failures == "dropped":
            doubled = [cell | {"value": 2 * cell["value"]} for cell in table]
            yield "doubled", doubled, [abs(c["value"]) > DETECTABLE * c["se"] for c in table]
            is_mse = [cell["measure"] == "mse" for cell in table]
            smaller = [
                c | {"value": c["value"] / 10} if c["measure"] == "mse" else c for c in table
            ]
            yield "MSE divided by 10", smaller, is_mse
    truths = {cell["target"]: cell["truth"] for cell in cells}
    for seed in range(INVENTED_TABLES):
        table = invented(honest["BFGS", "dropped"], truths, np.random.default_rng(seed))
        yield "invented", table, [True] * len(table)


def main(folder: Path, names: Sequence[str]) -> None:
    (folder / "simulations").mkdir(parents=True, exist_ok=True)
    subprocess.run(["Rscript", Path(__file__).with_name("optim_tables.R"), folder], check=True)
    workers = CachingWorkers(folder / "simulations")
    totals: dict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)
    for path in [folder / f"{name}.csv" for name in names] or sorted(folder.glob("*.csv")):
        cells = read_study(path)
        heavy = heavy_tailed_sizes(cells)
        families = "held out" if cells[0]["held_out"] == "TRUE" else "used in tuning"
        for kind, table, counted in tables_of(cells):
            verdicts = categories(table, workers)
            for cell, is_counted, category in zip(table, counted, verdicts, strict=True):
                tails = "heavy" if cell["n"] in heavy else "light"
                if kind == "invented":
                    tails = "any"
                    category = "error" if category == "convention" else category
                totals[kind, tails, families][category] += is_counted
            print(path.stem, kind, dict(Counter(verdicts)), file=sys.stderr, flush=True)
    print(f"| tables | tails | families | cells | {' | '.join(COLUMNS)} |")
    print("|---|---|---|" + "--:|" * (1 + len(COLUMNS)))
    for labels, found in sorted(totals.items()):
        counts = [found.total(), *(sum(found[c] for c in group) for group in COLUMNS.values())]
        print(f"| {' | '.join(labels)} | {' | '.join(f'{count:,}' for count in counts)} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
