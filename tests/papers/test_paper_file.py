"""A user's paper file: its outputs, its messages, its audits and its resumption."""

import csv
import math
import pickle
import re
import subprocess
from collections import Counter
from functools import wraps
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, close, needs_tool

from lifebayes.auditing import simulations
from lifebayes.auditing.summary import TableResult
from lifebayes.inference.specification import silent
from lifebayes.papers import PAPERS, build, sections
from lifebayes.papers.checkpoints import Checkpoints
from lifebayes.papers.pages import BuiltPaper
from lifebayes.papers.paper_file import load_paper
from lifebayes.papers.procedure import Paper

SHAPES = "{name: shapes, describe: weibull, parameters: {shape: [1, 2], scale: 3}}"
STUDY = "{distribution: exponential, parameters: {rate: 2}, sample_sizes: [10], replicates: 400}"
FIT = "{name: data, fit: times.csv, dist: [weibull, exponential], resamples: 0}"


@pytest.fixture
def reproduce(cli, tmp_path):
    """Return a function that builds a paper of some sections, kept in another directory."""
    folder = tmp_path / "inputs"
    folder.mkdir()
    (folder / "times.csv").write_text("time\n1\n2\n3\n5\n9\n")

    def run(*items, options=()):
        text = "title: A & B\nsections:\n" + "".join(f"  - {item}\n" for item in items)
        if items:
            (folder / "paper.yaml").write_text(text, encoding="utf-8")
        return cli("reproduce", "inputs/paper.yaml", "--out", "out", "--jobs", 1, *options)

    return run


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_properties_have_their_closed_forms(reproduce, tmp_path):
    assert reproduce(SHAPES)[0] == 0
    exponential, rayleigh = rows_of(tmp_path / "out/shapes_properties.csv")
    expected = {"Mean": 3, "E(X^3)": 162, "Variance": 9, "Skewness": 2, "Kurtosis": 9, "Mode": 0}
    expected |= {"Median": 3 * math.log(2), "Entropy": 1 + math.log(3)}
    assert {name: float(exponential[name]) for name in expected} == close(expected)
    assert float(rayleigh["Mode"]) == close(3 / math.sqrt(2))


@pytest.mark.parametrize(
    ("item", "message"),
    [
        ("{name: b, fit: times.csv, dists: weibull}", "'dists'.*Did you mean 'dist'"),
        ("{name: b, fit: times.csv, dist: weibul}", "weibull"),
        ("{name: b, fit: missing.csv}", "no such file"),
        ("{name: b, fit: times.csv, plots: [qqq]}", "Did you mean 'qq'"),
        ("{name: b, fit: times.csv, level: high}", "level"),
        ("{name: b, fit: times.csv, printed: missing.csv}", "no such file"),
        ("{name: b, fit: times.csv, files: {comparison: ../a}}", "cannot name a file"),
        ("{name: b, fit: times.csv, files: {summary: shapes_properties}}", "written twice"),
        ("{name: b, fit: times.csv, describe: weibull}", "Make a section for each"),
        ("{name: b, describe: weibull, parameters: {shape: 1}}", "scale"),
        ("{name: b, describe: weibull(1, 2), plots: [pp]}", "needs data"),
        (f"{{name: b, simulate: {STUDY}, replicate: 5}}", "Did you mean 'replicates'"),
        (f"{{name: b, simulate: {STUDY}, plots: [coverage]}}", "measure of this study"),
        ("{name: b, published: 1}", "for a bundled paper"),
        ("{name: b, commands: [ls]}", "place, what and command"),
        ("{name: b, describe: weibull(1, 2), printed: times.csv}", "name of a property"),
        ("{name: b}", "none of the keys"),
    ],
)
def test_a_mistake_is_refused_before_any_work(reproduce, tmp_path, item, message):
    status, _, errors = reproduce(SHAPES, item)
    assert status == 2
    assert re.search(f"paper.yaml, line 4: section 'b': .*{message}", errors), errors
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_an_interrupted_paper_resumes_with_its_audit(reproduce, tmp_path, monkeypatch):
    # The MLE of the rate has the mean 2 n / (n - 1) = 2.22.
    printed = tmp_path / "inputs/printed.csv"
    printed.write_text("n,method,target,mean,bias\n10,mle,rate,2.22,0.22\n")
    items = SHAPES, f"{{name: study, simulate: {STUDY}, printed: printed.csv}}", FIT

    calls = Counter()

    def counted(owner, name):
        function = getattr(owner, name)

        @wraps(function)
        def wrapper(*arguments, **keywords):
            calls[name] += 1
            return function(*arguments, **keywords)

        monkeypatch.setattr(owner, name, wrapper)

    counted(sections.SimulateSection, "compute")
    counted(simulations, "unmasked_block")  # simulates one block of an audit

    def interrupt(*_):
        raise KeyboardInterrupt

    def interrupted_run(owner, name):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, interrupt)
            assert reproduce(*items)[0] == 130
        calls.clear()

    def outputs():
        return {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    _, output, errors = reproduce(*items)
    assert "Reproduced with the correct method" in output and "Resumed" not in errors
    assert calls["compute"] and calls["unmasked_block"]
    uninterrupted = outputs()
    assert b"Audit of printed.csv" in uninterrupted["index.html"]

    # The first interruption comes after the audit, and the second after its simulation.
    for step in ((sections.FitSection, "compute"), (sections.base, "audit_report")):
        interrupted_run(*step)
        assert "Resumed" in reproduce(*items)[2]
        assert not calls
        assert outputs() == uninterrupted

    # A study is kept even if the interruption comes while its tables are being laid out.
    interrupted_run(sections.simulate, "study_table")
    with monkeypatch.context() as patch:
        patch.setattr(build._SectionRunner, "_simulate", interrupt)
        assert reproduce(*items)[0] == 0
    assert outputs() == uninterrupted

    interrupted_run(sections.FitSection, "compute")
    printed.write_text("n,method,target,mean,bias\n10,mle,rate,3.22,1.22\n")
    assert reproduce(*items)[0] == 0
    assert not calls["compute"]
    assert rows_of(tmp_path / "out/study_audit.csv")[0]["verdict"] == "differs"


def test_a_damaged_checkpoint_is_computed_again(tmp_path):
    checkpoints = Checkpoints(tmp_path)
    checkpoints.save(b"inputs", {"estimates": np.arange(3.0)})
    assert list(Checkpoints(tmp_path).load(b"inputs")["estimates"]) == [0, 1, 2]
    assert checkpoints.load(b"other inputs") is None
    path = checkpoints.path(b"inputs")
    path.write_bytes(path.read_bytes().replace(np.float64(2).tobytes(), np.float64(3).tobytes()))
    assert checkpoints.load_or_compute(b"inputs", lambda: "again") == "again"


def test_text_and_a_supplement(reproduce, tmp_path):
    (tmp_path / "inputs/paper.yaml").write_text(
        "sections:\n  - {name: aims, text: ['{{ first }}', '[second]']}\n"
        f"supplement:\n  - {SHAPES}\n"
    )
    assert reproduce()[0] == 0
    page, manuscript = (
        (tmp_path / "out" / name).read_text() for name in ("README.md", "paper.tex")
    )
    assert "## Aims\n\n- {{ first }}" in page and "### Shapes" in page
    assert manuscript.index("S\\arabic{table}") < manuscript.index("shapes_properties.tex")


# The Weibull with shape 1 and scale 3 is the exponential, whose mean is 3, variance 9, skewness 2
# and kurtosis 9. With shape 2 the mean is 3 sqrt(pi)/2, the variance 9 (1 - pi/4), the kurtosis
# 3.2451, and the p-quantile 3 sqrt(-log(1 - p)).
@pytest.mark.parametrize(
    ("table", "verdicts"),
    [
        ("shape,Mean,Var,Kurtosis\n1,3.000,9.000,6.000\n2,2.659,1.831,0.245", "mmmmdm"),
        ("scale,shape,E(X^2),Q(0.9)\n3,1,18.00,6.908\n,2,9.000,45.52", "mmme"),
        ("Moment,shape = 1,shape = 2\nmean,3.000,2.659\nmu2,9.000,1.931", "mmmm"),
        ("Table 1. Moments for scale = 6\nshape  mean  skewness\n1  6.00  2.00", "mm"),
        ("shape,p=0.5,p=0.9\n1,2.079,6.908", "mm"),
        (",scale=3,scale=6\nshape,mean,sd\n1,3.0,6.0", "refused: several values"),
        ("shape,mean,shape,mean\n1,3.000,2,2.659", "refused: appears twice"),
        ('Moment,"(1, 3)"\nmean,3.000\nsd,3.000', "refused: have no names"),
        ("u,shape=1,shape=2\n0.5,2.079,2.498\n0.9,6.908,4.552", "mmmm"),
        ("Set,mean,sd\nI,3.000,3.000\nII,2.659,1.390", "mmmm"),
        ("a,mean,sd\n1,3.0,3.0", "refused: unknown property or parameter"),
    ],
)
def test_a_printed_table_of_properties_is_audited(reproduce, tmp_path, table, verdicts):
    (tmp_path / "inputs/table.csv").write_text(table)
    status, _, errors = reproduce(SHAPES[:-1] + ", printed: table.csv}")
    if verdicts.startswith("refused: "):
        assert status == 2 and verdicts.removeprefix("refused: ") in " ".join(errors.split())
        return
    assert status == 0, errors
    assert "".join(r["verdict"][0] for r in rows_of(tmp_path / "out/shapes_audit.csv")) == verdicts


def test_a_printed_moment_that_is_infinite_is_impossible(reproduce, tmp_path):
    # The Lomax has the mean scale/(shape - 1), and a variance only if its shape exceeds 2.
    (tmp_path / "inputs/table.csv").write_text("mean,variance\n2.000,41.37")
    section = "{name: a, describe: lomax, parameters: {shape: 1.5, scale: 1}, printed: table.csv}"
    assert reproduce(section)[0] == 0
    assert [r["verdict"] for r in rows_of(tmp_path / "out/a_audit.csv")] == ["match", "impossible"]


def test_a_figure_that_cannot_be_drawn_does_not_stop_the_paper(reproduce, tmp_path):
    status, _, errors = reproduce("{name: a, fit: times.csv, dist: exponential, plots: [contour]}")
    assert status == 0
    assert "Warning: a: the contour plot cannot be drawn" in errors
    assert rows_of(tmp_path / "out/a_summary.csv")[0]["Mean"] == "4.0"


@pytest.mark.slow
@needs_tool("pdflatex")
def test_a_paper_goes_from_a_formula_to_a_pdf_without_an_overfull_box(reproduce, tmp_path):
    (tmp_path / "inputs/new.yaml").write_text(
        "parameters: {gamma: positive, mu: positive}\ncdf: tanh((x/mu)^gamma)\n"
    )
    layout = (
        "{name: all, rows: [n, measure, target], measures: [bias, mse, mae, mre], ranks: marks}"
    )
    status, _, errors = reproduce(
        "{name: a, describe: new.yaml, parameters: {gamma: [0.1, 2], mu: 1}, plots: [hazard]}",
        "{name: b, simulate: {distribution: new.yaml, parameters: {gamma: 2, mu: 1e5}}, "
        "sample_sizes: [8, 9, 10, 11, 12, 13], replicates: 10, plots: [mse], "
        f"methods: [mle, mps, lse, wlse, cvm, ade, rtade, ltade], tables: [{layout}]}}",
        "{name: c, fit: times.csv, dist: [new.yaml, gamma], resamples: 19, plots: [qq, profile]}",
        options=["--pdf"],
    )
    assert status == 0, errors
    out = tmp_path / "out"
    assert (out / "paper.pdf").read_bytes().startswith(b"%PDF")
    manuscript = (out / "paper.tex").read_text()
    for path in (*out.glob("?_*.tex"), *out.glob("?_*.pdf")):
        assert f"{{{path.name}}}" in manuscript
    assert "(continued)" in (out / "b_all.tex").read_text()
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"]
    log = subprocess.run(command, capture_output=True, cwd=out, check=True).stdout
    assert not re.findall(b"Overfull.*|Float too large", log)


@pytest.mark.parametrize("name", PAPERS)
def test_a_bundled_paper_has_a_valid_paper_file(name):
    paper = load_paper(ROOT / "configs" / name / "paper.yml")
    published = {section.table for section in paper.sections if section.command == "published"}
    assert {cell["table"] for cell in Paper(name, None, None).sheet} <= published
    assert {"simulate", "fit"} <= {section.command for section in paper.sections}


@pytest.mark.slow
def test_bundled_papers_that_run_in_workers_are_written_and_resumed(tmp_path, monkeypatch):
    """Two papers run as tasks of a stand-in pool, while the third is in its own directory."""
    built = []

    def run_sections(job, paper, runner):
        list(runner.workers.run([]))
        if job.name == "jabarali2024" and not (tmp_path / "resume").exists():
            raise KeyboardInterrupt
        built.append(job.name)
        result = TableResult("Table 1", "", "Reproduced", "neutral", "", {"match": 3})
        return BuiltPaper(paper.title, "", {"README.md": job.name}, [(result, "")], None, [])

    def run_here(pool, calls):
        return ((index, pickle.loads(pickle.dumps(call))()) for index, call in enumerate(calls))

    monkeypatch.setattr(build, "_run_sections", run_sections)
    monkeypatch.setattr(build.Local, "run", run_here)
    monkeypatch.chdir(tmp_path)
    names = ["malik2019", "jabarali2024", "alessa2023"]
    with pytest.raises(KeyboardInterrupt):
        build.build_papers(names, Path("out"), 2, silent)
    assert (tmp_path / "out/malik2019/README.md").read_text() == "malik2019"
    (tmp_path / "resume").touch()
    assert build.build_papers(names, Path("out"), 2, silent)["malik2019"].is_resumed
    assert built == ["malik2019", "alessa2023", "jabarali2024"]
    assert all(name in (tmp_path / "out/README.md").read_text() for name in names)
    assert not (tmp_path / "out/.checkpoints").exists()


@pytest.mark.slow
def test_a_regression_has_figures_of_its_own_kinds(reproduce, tmp_path):
    rows = [f"{life * 200 // stress},{stress}" for stress in (20, 40) for life in (3, 5, 6, 9, 14)]
    (tmp_path / "inputs/test.csv").write_text("\n".join(["time,stress", *rows]))
    status, _, errors = reproduce(
        "{name: a, fit: test.csv, dist: weibull, model: scale ~ stress, "
        "plots: [[probability, survival, life_stress, residuals], ttt]}"
    )
    assert status == 0
    assert (tmp_path / "out/a_probability_survival_life_stress_residuals.pdf").exists()
    assert "the ttt plot cannot be drawn for the model" in errors


def test_a_discrete_caption_and_a_title_that_latex_cannot_print(reproduce, tmp_path):
    _, _, errors = reproduce(
        "{name: a, title: 寿命, describe: discretized(exponential), parameters: {rate: 1}, "
        "plots: [pdf]}"
    )
    assert "pdflatex cannot print the characters '寿命'" in errors
    assert "The mass function of" in (tmp_path / "out/paper.tex").read_text()
