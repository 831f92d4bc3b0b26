"""The audit flags few correct cells, accepts few wrong ones, and names the usual mistakes."""

from collections import Counter
from dataclasses import replace
from functools import partial

import corrupted_tables
import numpy as np
import pytest
import reference_tables as tables

import lifebayes
from lifebayes.auditing.verdicts import FLAGGED

WEIBULL, LINDLEY = tables.STUDIES["weibull"], tables.STUDIES["lindley"]
EXPONENTIAL = tables.STUDIES["exponential"]


def smaller(study, *sizes):
    return replace(study, config=study.config | {"sample_sizes": list(sizes)})


def found(kind, *cases):
    total = Counter()
    for study, ways in cases:
        cells = list(tables.table(study, 0, **ways))
        total += corrupted_tables.verdicts(study.config, cells, kind, 0)[0]
    return total


@pytest.mark.slow
def test_correct_tables_are_not_flagged():
    total = found(
        "correct",
        (EXPONENTIAL, {"shared": False}),
        (tables.STUDIES["records"], {"shared": False}),
        (tables.STUDIES["lognormal"], {}),
        (smaller(LINDLEY, 15, 30), {"keep": True, "shared": False}),
        (smaller(LINDLEY, 15, 30), {"keep": False}),
    )
    assert total["impossible"] == 0 and total["differs"] <= 0.01 * total.total()
    assert total["uncheckable"] < 0.2 * total.total()


@pytest.mark.parametrize("kind", ["doubled", "random factor"])
@pytest.mark.slow
def test_wrong_cells_are_flagged(kind):
    total = found(kind, (EXPONENTIAL, {}), (smaller(WEIBULL, 10, 20, 50), {}))
    assert total["explained"] == 0
    assert sum(total[verdict] for verdict in FLAGGED) >= 0.97 * total.total()


@pytest.mark.slow
def test_a_second_mode_is_not_taken_for_a_heavy_tail():
    """The MSEs are 0.053 and 0.030, and no estimate of lambda is further than 1.5 from -0.5."""
    printed = "target,measure,printed\nlambda,mse,50.0\nlambda,mse,0.53\ntheta,mse,0.30\n"
    result = lifebayes.audit(tables.STUDIES["qted"].config | {"replicates": 500}, printed, jobs=1)
    assert [cell["verdict"] for cell in result.cells] == ["impossible", "differs", "differs"]


def judged(study, cells):
    printed = [
        {key: cell[key] for key in ("n", "method", "loss", "target", "measure")}
        | {"printed": f"{cell['value']:.5f}"}
        for cell in cells
    ]
    result = lifebayes.audit(study.config | {"replicates": 1000}, printed, jobs=1)
    return Counter(c["finding"] for c in result.cells if c["verdict"] == "explained"), result.counts


def changed(study, measure, function):
    cells = list(tables.table(study, 1))
    for mean, bias, mse in zip(*(cells[k::3] for k in range(3)), strict=True):
        own = {"mean": mean, "bias": bias, "mse": mse}[measure]
        own["value"] = function(bias["value"], mse["value"])
    return cells


def relabelled(study, key, labels):
    return [cell | {key: labels.get(cell[key], cell[key])} for cell in tables.table(study, 1)]


def other(study, **changes):
    return list(tables.table(replace(study, **changes), 1))


def shifted(study):
    cells = list(tables.table(study, 1))
    step = len(cells) // len(study.config["sample_sizes"])
    return [
        c | {"value": cells[k - step if k >= step else k]["value"]} for k, c in enumerate(cells)
    ]


def mean_absolute_errors(study):
    def absolute(x):
        each = study.estimators["mle", ""](x).items()
        truths = study.truths
        return {t: tables.Estimates(truths[t] + np.abs(e.value - truths[t])) for t, e in each}

    return [c for c in other(study, estimators={("mle", ""): absolute}) if c["measure"] != "mean"]


NORMAL = tables.STUDIES["lognormal"]
SELF = replace(smaller(LINDLEY, 30, 60), estimators={("lindley", "self"): None})

MISTAKES = {
    "bias_is_mae": (NORMAL, mean_absolute_errors),
    "bias_without_sign": (NORMAL, lambda s: changed(s, "bias", lambda bias, _: abs(bias))),
    "mse_is_rmse": (NORMAL, lambda s: changed(s, "mse", lambda _, mse: np.sqrt(mse))),
    "columns_exchanged": (
        NORMAL,
        lambda s: relabelled(s, "measure", {"bias": "mse", "mse": "bias"}),
    ),
    "parameters_exchanged": (
        NORMAL,
        lambda s: relabelled(s, "target", {"mu": "sigma", "sigma": "mu"}),
    ),
    "rows_shifted": (NORMAL, shifted),
    "rate_for_scale": (
        EXPONENTIAL,
        lambda s: other(s, draw=lambda rng, size: rng.exponential(1.5, size)),
    ),
    "linex_sign_flipped": (
        EXPONENTIAL,
        lambda s: relabelled(s, "loss", {"linex(1)": "linex(-1)", "linex(-1)": "linex(1)"}),
    ),
    "diagonal_lindley": (
        SELF,
        lambda s: other(
            s,
            estimators={
                ("lindley", "self"): partial(tables.weibull_lindley, "self", diagonal=True)
            },
        ),
    ),
    "invalid_replicates_kept": (
        smaller(LINDLEY, 15, 30),
        lambda s: list(tables.table(s, 1, keep=True)),
    ),
}


@pytest.mark.parametrize("finding", MISTAKES)
def test_a_mistake_is_named(finding):
    study, make = MISTAKES[finding]
    causes, counts = judged(study, make(study))
    assert set(causes) == {finding}
    assert counts["impossible"] == 0 and counts["differs"] <= 1


def test_the_variance_for_the_mse():
    """The MLE of sigma from n normal logs has the squared bias 0.56/n^2 and the variance 0.5/n."""
    study = smaller(NORMAL, 3, 4, 5, 8)
    causes, counts = judged(study, changed(study, "mse", lambda bias, mse: mse - bias**2))
    assert set(causes) == {"mse_is_variance"} and counts["differs"] == 0
