"""The cause of an explained cell, the three counts, the grids, and the test of an explanation."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lifebayes.auditing import heavy_tails, identities
from lifebayes.auditing.cells import Explanation, Finding, PrintedCell
from lifebayes.auditing.evidence import EvidenceLevel, evidence_level
from lifebayes.auditing.printed import Printed
from lifebayes.auditing.report import audit_report
from lifebayes.auditing.summary import TableResult, count_sentence, findings_list, outcome_counts
from lifebayes.auditing.values import Value
from lifebayes.auditing.verdicts import judge, multiplicity_note
from lifebayes.report.judged_tables import JudgedTable, OutcomeTable
from lifebayes.report.render import render

ERROR = Finding("wrong_formula", "A wrong formula.")
CONVENTION = Finding("rounded", "Rounded inputs.", cause="convention")


def cell_of(text, computed=math.nan, finding=None, **labels):
    """A printed cell. A `finding` gives exactly its printed number."""
    value = computed if isinstance(computed, Value) else Value(computed)
    cell = PrintedCell(labels, Printed.read(text), value)
    if finding:
        cell.add_explanation(finding, float(text))
    return cell


KINDS = {
    "match": lambda: cell_of("1.234", 1.234),
    "convention": lambda: cell_of("1.234", 1.3, CONVENTION),
    "misprint": lambda: cell_of("12.34", 1.234),
    "error": lambda: cell_of("1.234", 2.0, ERROR),
    "differs": lambda: cell_of("1.234", 2.0),
    "uncheckable": lambda: cell_of("1.234"),
}


def judged(**counts):
    return [judge(KINDS[kind]()) for kind, count in counts.items() for _ in range(count)]


@pytest.mark.parametrize("kind", KINDS)
def test_only_an_explained_cell_has_a_cause(kind):
    (judgement,) = judged(**{kind: 1})
    is_cause = kind in ("convention", "misprint", "error")
    assert (judgement.verdict, judgement.cause) == (("explained", kind) if is_cause else (kind, ""))


def test_a_padding_zero_is_a_convention():
    assert judge(cell_of("1.7360", 1.73615)).cause == "convention"


def test_a_misprint_needs_a_value_that_is_known_to_the_last_digit():
    assert judge(cell_of("0.46613", 0.4613)).cause == "misprint"
    assert judge(cell_of("0.46613", Value(0.4613, input_error=0.0016))).verdict == "differs"


def test_a_convention_applied_to_an_erroneous_input_is_an_error():
    cell = cell_of("2.468", 4.0)
    cell.add_explanation(CONVENTION, 2.468, KINDS["error"]())
    assert (judge(cell).finding, judge(cell).cause) == (CONVENTION, "error")


@pytest.mark.parametrize("correct_value", [1.234, 2.0])
def test_agreement_by_construction_is_not_counted(correct_value):
    cell = cell_of("1.234", correct_value, ERROR)
    cell.given, cell.remark = True, Finding("used_to_infer_data", "")
    assert (judge(cell).verdict, judge(cell).finding) == ("uncheckable", cell.remark)


@given(st.fixed_dictionaries(dict.fromkeys(KINDS, st.integers(0, 3))))
def test_the_three_counts_cover_every_cell(n):
    assert outcome_counts(judged(**n)) == {
        "reproduced with the correct method": n["match"] + n["convention"],
        "reproduced only with the paper's error": n["misprint"] + n["error"],
        "not reproduced": n["differs"] + n["uncheckable"],
    }


@pytest.mark.parametrize(
    ("counts", "outcome", "reassuring"),
    [
        ({"match": 9, "convention": 3}, "Reproduced with the correct method", True),
        ({"match": 9, "misprint": 1}, "Reproduced, apart from misprints", False),
        ({"match": 1, "error": 9}, "Reproduced only with the paper's error", False),
        ({"match": 9, "differs": 1}, "Partly reproduced", False),
        ({"match": 1, "differs": 20}, "Not reproduced", False),
        ({"uncheckable": 5}, "Cannot be checked", False),
    ],
)
def test_only_agreement_and_conventions_look_reassuring(counts, outcome, reassuring):
    result = TableResult.of(judged(**counts), "Table 1")
    assert (result.outcome, result.style == "reassuring") == (outcome, reassuring)


def test_the_default_reason_puts_an_error_before_a_convention():
    assert ERROR.text in TableResult.of(judged(convention=5, error=1), "Table 1").reason


def test_a_tables_notes_count_all_its_cells():
    judgements = [*judged(error=124), judge(cell_of("1.00", Value(2.0, 0.01, 0.01)))]
    assert "Of 125 printed cells" in count_sentence(judgements)
    assert "125 cells: 124" in multiplicity_note(judgements)


def test_a_violated_identity_shows_its_number():
    """malik2019's first row: AIC = 2 * 50.780 + 2 * 3 = 107.56."""
    aic = cell_of("102.561", quantity="aic")
    identities.check_equal(Finding("aic", ""), aic, lambda nll: 2 * nll + 6, cell_of("50.780"))
    (line,) = findings_list([judge(aic)]).lines
    assert "102.561" in line and "107.560" in line
    assert "chosen to agree" not in line


@pytest.mark.parametrize(
    ("fitted", "tried", "expected"),
    [
        (0, 1, EvidenceLevel.ESTABLISHED),
        (0, 300, EvidenceLevel.SUSPECTED),
        (1, 1, EvidenceLevel.SUSPECTED),
        (2, 1, EvidenceLevel.NONE),
    ],
)
def test_fitted_numbers_and_tried_alternatives_weaken_the_evidence(fitted, tried, expected):
    """Each cell agrees by chance with probability log(1.01/0.99)/1.5 = 0.0133; both, 0.00018."""
    finding = Finding("half", "", fitted=fitted, tried=tried)
    cells = [cell_of("1.00", 2.0), cell_of("1.00", 2.0)]
    assert evidence_level({cell: Explanation(finding, Value(1.0)) for cell in cells}) == expected


def test_the_report_opens_with_the_summary_and_shows_the_papers_grid_first():
    invalid, scarce = Value(math.nan, valid=0.001), Value(5.0, 0.1, 0.1, valid=0.1)
    cells = [
        cell_of("1.234", 2.0, ERROR, n="10", measure="mean"),
        cell_of("1.111", scarce, n="20", measure="mean"),
        cell_of("1.111", invalid, n="30", measure="mean"),
        *(cell_of("0.500", invalid, ERROR, n=n, measure="mse") for n in ("10", "20", "30")),
    ]
    report = audit_report("A table", list(map(judge, cells)), [])
    assert isinstance(report.parts[0], OutcomeTable)
    as_published, corrected = (part for part in report.parts if isinstance(part, JudgedTable))
    assert list(as_published.rows[0]) == ["10", "1.234", "0.500"]
    assert [list(row) for row in corrected.rows] == [["10", "2.000"], ["20", "5.000"], ["30", "-"]]
    assert any("columns headed MSE" in note for note in corrected.notes)
    markdown = render(report, "markdown")
    assert "2.000†" in markdown and re.search(r"5\.000\\?\* ", markdown)
    assert not re.search(r"[-*][*†?!°]", markdown.replace("**", ""))


@pytest.mark.parametrize("trials", [1, 7, 1000])
def test_the_binomial_quantiles_are_scipys(trials):
    uniforms, probabilities = np.random.default_rng(trials).random((2, 500))
    quantiles = heavy_tails._binomial_quantiles(uniforms, trials, probabilities**3)
    assert np.array_equal(quantiles, stats.binom.ppf(uniforms, trials, probabilities**3))
