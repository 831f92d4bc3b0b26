"""The audit's rules, and that a changed cell or a broken estimator changes a verdict."""

import csv
import json
import math
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import lifebayes
from lifebayes.auditing.cells import Finding, PrintedCell
from lifebayes.auditing.heavy_tails import draws_of_mean
from lifebayes.auditing.multiplicity import misses
from lifebayes.auditing.printed import Printed
from lifebayes.auditing.simulations import mean_value
from lifebayes.auditing.values import Value
from lifebayes.auditing.verdicts import REPRODUCED, judge
from lifebayes.papers import PAPERS

STUDY = {
    "distribution": "exponential",
    "parameters": {"rate": 2},
    "sample_sizes": [10, 30],
    "replicates": 1000,
    "methods": ["mle", "exact"],
    "losses": ["self", "wlf"],
    "tables": [{"rows": ["n"], "columns": ["estimator"], "measures": ["mean"], "brackets": "mse"}],
}


def verdict(text, computed, reading=None):
    cell = PrintedCell({}, Printed.read(text), computed)
    if reading is not None:
        cell.add_explanation(Finding("other", ""), reading)
    return judge(cell).verdict


@pytest.mark.parametrize(
    ("text", "computed", "reading", "expected"),
    [
        ("1.234", Value(1.2349), None, "match"),
        ("1.234", Value(1.2351), None, "differs"),
        ("1.234", Value(1.2351), 1.2345, "explained"),
        ("1.234", Value(1.2351), 1.2361, "differs"),
        ("1.240", Value(1.10, 0.03, 0.04), None, "within_mc_error"),  # z = 0.14/0.05
        ("1.260", Value(1.10, 0.03, 0.04), None, "differs"),
        ("1.100", Value(1.10, 0.03, 0.04, valid=0.02), None, "uncheckable"),
        ("2.100", Value(1.10, 0.03, 0.04, valid=0.02), None, "differs"),
        ("0.012", Value(0.01, 0.003, 0.004), None, "uncheckable"),  # 0.02 would pass too
        ("0.2", Value(0.1), None, "uncheckable"),
        ("0.0796", Value(0.00796), None, "explained"),
        ("0.7861", Value(-0.7861), None, "explained"),
        ("0.9877", Value(0.7877), None, "differs"),
        ("7.59127e?", Value(7.59127e-7), None, "match"),
        ("1.68*10 <sup>6</sup>", Value(1_685_000), None, "match"),
    ],
)
def test_verdicts(text, computed, reading, expected):
    assert verdict(text, computed, reading) == expected


def test_an_infinite_variance_hides_no_disagreement():
    """The squared error of k/T for k = 3 records has mean 2.5, and no variance."""
    rng = np.random.default_rng(0)
    ours = (3 / rng.gamma(3, size=5000) - 1) ** 2
    ours[0] = 30_000  # one run in 1,200 has a replicate this wild
    value = mean_value(ours, 5000)
    assert replace(value, draws=None).admits(Printed.read("0.500"))
    assert not value.admits(Printed.read("0.500"))
    others = ((3 / rng.gamma(3, size=(300, 5000)) - 1) ** 2).mean(1)
    assert np.mean([value.admits(Printed.read(f"{mse:.3f}")) for mse in others]) > 0.97


@given(st.integers(0, 1000))
def test_a_light_tail_keeps_the_normal_rule(seed):
    assert draws_of_mean(np.random.default_rng(seed).normal(size=2000), 1000) is None


def audited(cli, tmp_path, text):
    (tmp_path / "a.yaml").write_text(json.dumps(STUDY))
    (tmp_path / "p.csv").write_text(text)
    status, _, errors = cli("audit", "a.yaml", "p.csv", "--out", "o", "--jobs", 1)
    if status:
        return errors
    with (tmp_path / "o" / "audit.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_table_in_the_long_format(cli, tmp_path):
    """The MLE n/T has mean 2n/(n - 1) and MSE 4(n + 2)/((n - 1)(n - 2))."""
    rows = audited(
        cli,
        tmp_path,
        "n,method,loss,measure,printed\n"
        "10,MLE,,mean,2.222\n10,mle,,mse,0.6667\n"
        "30,mle,,mean,2.200\n"
        "30,exact,self,bias,0.138\n30,exact,self,mse,0.015\n"
        "10,exact,self,mean,2.4444\n10,exact,wlf,mean,2.5000\n",
    )
    assert list(rows[0])[:9] == [
        "n",
        "method",
        "loss",
        "measure",
        "printed",
        "computed",
        "mcse",
        "z",
        "verdict",
    ]
    found = [row["verdict"].replace("match", "within_mc_error") for row in rows]
    good = "within_mc_error"
    # The last two are out of order, as estimates from different samples may be.
    assert found == [good, good, "differs", good, "impossible", good, "differs"]
    assert float(rows[2]["z"]) == pytest.approx(
        (2.2 - 60 / 29) / (60 / 29 / math.sqrt(28) * math.sqrt(1.25e-3)), rel=0.15
    )


def test_a_table_in_the_layout_of_the_config(cli, tmp_path):
    lifebayes.simulate(STUDY, out="own", seed=8)
    rows = audited(cli, tmp_path, (tmp_path / "own" / "table1.csv").read_text())
    assert Counter(row["measure"] for row in rows) == {"mean": 6, "mse": 6}
    assert {row["verdict"] for row in rows} <= set(REPRODUCED)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n,method,measure,printed\n11,mle,mse,1\n", "row 2: unknown n"),
        (
            "n,method,measure,printed\n10,exact,mse,1\n",
            "row 2: several results fit. Add a value for loss",
        ),
        ("n,method,measure,printed\n10,mle,mse,abc\n", "row 2: 'abc' is not a number"),
        ("size,value\n10,1\n", "row 1: .*n,mle,exact self"),
        ("", "empty"),
    ],
)
def test_a_bad_table(text, cause, cli, tmp_path):
    assert re.search(f"p.csv: .*{cause}", audited(cli, tmp_path, text))


def test_losses_averaged_over_different_replicates_are_not_compared(cli, tmp_path, monkeypatch):
    changes = {
        "distribution": "weibull",
        "parameters": {"shape": 2, "scale": 1},
        "sample_sizes": [10],
    }
    changes |= {"methods": ["lindley"], "priors": {"shape": "gamma(2, 2)", "scale": "gamma(2, 2)"}}
    changes["tables"] = [
        {
            "rows": ["target"],
            "columns": ["loss"],
            "measures": ["mean"],
            "brackets": "posterior_risk",
        }
    ]
    for key, value in changes.items():
        monkeypatch.setitem(STUDY, key, value)
    assert any(
        row["value"]
        for row in lifebayes.simulate(STUDY, out="own", seed=7).summary
        if row["measure"] == "failed"
    )
    rows = audited(cli, tmp_path, (tmp_path / "own" / "table1.csv").read_text())
    assert len(rows) == 8 and "impossible" not in {row["verdict"] for row in rows}


def test_a_finding_explains_a_cell_only_if_its_inputs_are_recovered():
    for computed, expected in ((1.234, "explained"), (5.678, "differs")):
        given, cell = (
            PrintedCell({}, Printed.read(text), Value(computed)) for text in ("1.234", "2.468")
        )
        cell.add_explanation(Finding("twice", ""), 2 * given.printed.value, given)
        assert (judge(cell).verdict, judge(cell).finding.name) == (expected, "twice")


@pytest.mark.parametrize(
    ("scores", "exceed"), [([3.3], False), ([6], True), ([3.3, 3.2, 3.4, 3.1], True)]
)
def test_whether_misses_exceed_chance(scores, exceed):
    """Of 100 right cells 0.27 miss: one or more with probability 0.24, and four with 0.0002."""
    cells = [
        PrintedCell({"n": str(k)}, Printed.read(f"{10 + z / 20:.4f}"), Value(10, 0.03, 0.04))
        for k, z in enumerate(scores + [0] * (100 - len(scores)))
    ]
    assert misses(cells).beyond_chance == exceed


@pytest.mark.parametrize("paper", PAPERS)
def test_the_committed_audit_covers_every_printed_cell(paper):
    def read(path):
        with path.open(encoding="utf-8") as file:
            return list(csv.DictReader(file))

    printed, audit = (
        read(ROOT / "data" / paper / "printed.csv"),
        read(ROOT / "results" / paper / "audit.csv"),
    )
    assert [{key: row[key] for key in printed[0]} for row in audit] == printed
    page = (ROOT / "results" / paper / "README.md").read_text(encoding="utf-8")
    assert all(
        f"`{row['finding']}`" in page
        for row in audit
        if row["verdict"] in ("explained", "impossible")
    )
