"""Put known errors into a correct table, audit it, and count the verdicts."""

from collections import Counter
from typing import Any

import numpy as np

from lifebayes import audit

# A wrong cell is counted only if it is this many standard errors from the correct value. A smaller
# error could not be told from Monte Carlo error.
DETECTABLE = 8
KINDS = ("correct", "doubled", "doubled, each fifth", "random factor", "random factor, by column")

Cell = dict[str, Any]


def factors(kind: str, cells: list[Cell], rng: np.random.Generator) -> list[float]:
    """Return the factor by which each cell is made wrong. A random one is 1.25 to 4, up or down."""

    def random_factor() -> float:
        return float(np.exp(rng.choice([-1, 1]) * rng.uniform(np.log(1.25), np.log(4))))

    if kind == "random factor, by column":
        columns: dict[object, float] = {}
        keys = ("method", "loss", "target", "measure", "quantity")
        return [columns.setdefault(tuple(map(cell.get, keys)), random_factor()) for cell in cells]
    if kind == "doubled, each fifth":
        return [1 + (rng.random() < 0.2) for _ in cells]
    return [random_factor() if kind == "random factor" else 1 + (kind == "doubled") for _ in cells]


def invented(cells: list[Cell], truths: dict[str, float], rng: np.random.Generator) -> list[Cell]:
    """Return a table of means, biases and MSEs that come from no simulation, but look plausible.

    The MSE falls roughly as 1/n, from a level that is near the correct one at the largest sample
    size. The bias is positive and falls at the same rate. Every number has a little noise.
    """
    sizes = [cell["n"] for cell in cells]
    power, bias_in_rmses = rng.uniform(0.7, 1.3), rng.uniform(0.05, 0.3)
    common_factor = rng.lognormal(0, 0.8)
    last_mse = {
        cell["target"]: cell["value"] * common_factor * rng.lognormal(0, 0.2)
        for cell in cells
        if cell["measure"] == "mse" and cell["n"] == max(sizes)
    }
    noise: dict[object, Any] = {}
    table = []
    for cell in cells:
        estimator = tuple(cell.get(key) for key in ("n", "method", "loss", "target"))
        of_bias, of_mse = noise.setdefault(estimator, rng.lognormal(0, 0.06, 2))
        growth = (max(sizes) / cell["n"]) ** power
        bias = bias_in_rmses * np.sqrt(last_mse[cell["target"]]) * growth * of_bias
        mse = last_mse[cell["target"]] * growth * of_mse
        numbers = {"mean": truths[cell["target"]] + bias, "bias": bias, "mse": mse}
        if cell["measure"] in numbers:
            table.append(cell | {"value": numbers[cell["measure"]]})
    return table


def verdicts(source: Any, cells: list[Cell], kind: str, seed: int) -> tuple[Counter[str], bool]:
    """Return the counts of verdicts, and whether the table's misses are said to exceed chance.

    In a correct table all cells are counted. In any other, only the clearly wrong cells are.
    """
    multipliers = factors(kind, cells, np.random.default_rng(seed))
    printed = [
        {key: text for key, text in cell.items() if key not in ("value", "se")}
        | {"printed": f"{cell['value'] * factor:.{5 if cell['se'] else 4}f}"}
        for cell, factor in zip(cells, multipliers, strict=True)
    ]
    result = audit(source, printed, jobs=1)
    counted = Counter(
        judged["verdict"]
        for cell, factor, judged in zip(cells, multipliers, result.cells, strict=True)
        if kind == "correct"
        or abs(cell["value"] * (factor - 1)) > max(DETECTABLE * cell["se"], 1e-3)
    )
    return counted, "The misses exceed chance" in result.notes[-1]
