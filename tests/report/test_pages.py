"""Reports in each format, and pages in a real browser."""

import re
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, needs_tool

import lifebayes
from lifebayes.papers import PAPERS
from lifebayes.papers.unchanged_files import keep_unchanged_figure, keep_unchanged_texts
from lifebayes.report.document import EmbeddedFigure, Equation, Heading, Items, Report, WarningNote
from lifebayes.report.judged_tables import JudgedTable, OutcomeTable
from lifebayes.report.plots import embed_figure, panels
from lifebayes.report.render import render
from lifebayes.report.text import Number, Segment, StyledNumber, StyledText, Verdict, symbols
from lifebayes.report.writers import as_text

USERS = "</td></title><script>document.title='x'</script><img src=x> \"&amp; $\\input{a}$ | *b*"


def report_of(text):
    check = Verdict("differs", text, "?", "?", (("Finding", text),), text, text)
    rows = [[text, symbols(text), StyledNumber(Segment(text, "best", check=check))]] * 2
    headings = [(text,), (text,), (text, text)]
    table = JudgedTable(text, headings, rows, 2, [text], journal=True, sections=1)
    outcomes = OutcomeTable(
        text, [(text,)] * 2, [[StyledText(Segment(text, "warning")), Number(1)]]
    )
    parts = [
        Heading(text),
        text,
        Items([text]),
        WarningNote(text),
        StyledText(Segment(text, "code")),
    ]
    return Report(text, [*parts, Equation(text, "x"), EmbeddedFigure(text, b""), outcomes, table])


@given(st.text(st.sampled_from("<>&\"'/= ab\n$\\{}"), min_size=1, max_size=12))
def test_no_text_adds_a_tag_to_a_page(text):
    def tags(words):
        return re.findall(r"<(/?\w+)", render(report_of(f"a{words}"), "html"))

    assert tags(text.replace("$", "").replace("\n", " ")) == tags("")


def test_users_text_stays_text_in_the_other_formats():
    report = report_of(USERS)
    assert "\\input{" not in render(report, "latex")
    assert not re.search(r"(?<!\\)<script", re.sub(r"`.*`", "", render(report, "markdown")))
    assert "\x1b" not in as_text(report_of("\x1b[2J").parts[-1])


@pytest.mark.slow
@needs_tool("pdflatex")
def test_the_papers_grids_compile(tmp_path):
    files = sorted(path.resolve() for path in (ROOT / "results").glob("*/table*.tex"))
    assert not [path for path in files if "U+" in path.read_text(encoding="utf-8")]
    (tmp_path / "user.tex").write_text(render(report_of(USERS), "latex"))
    inputs = "".join(f"\\input{{{path.as_posix()}}}\\clearpage" for path in files)
    (tmp_path / "all.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{user}"
        + inputs
        + r"\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all"]
    done = subprocess.run(command, capture_output=True, cwd=tmp_path)
    assert done.returncode == 0, done.stdout[-600:]


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        ("n=25,0.5089,1.234568,match", True),
        ("n=25,0.5089,1.234569,match", False),
        ("n=25,0.5088,1.234567,match", False),
        ("n=26,0.5089,1.234567,match", False),
        ("n=25,0.5089,1.234567,differs", False),
    ],
)
def test_a_rebuild_keeps_a_file_that_only_rounding_would_change(new, kept, tmp_path):
    (tmp_path / "a.csv").write_text(old := "n=25,0.5089,1.234567,match")
    assert keep_unchanged_texts(tmp_path, {"a.csv": new}) == {"a.csv": old if kept else new}


def test_a_rebuild_keeps_a_figure_until_its_numbers_change(tmp_path):
    def drawn(height, font="sans-serif"):
        figure, (ax,) = panels(1)
        ax.plot([0, 1], [1, height])
        ax.set_title("A line", family=font)
        return embed_figure("", figure, "a.png")

    (tmp_path / "a.png").write_bytes(old := drawn(2).png)
    elsewhere = drawn(2 + 1e-9, "serif")
    assert elsewhere.png != old and keep_unchanged_figure(tmp_path, elsewhere).png == old
    assert keep_unchanged_figure(tmp_path, drawn(2.1)).png != old


@pytest.fixture(scope="module")
def visit():
    """Opens a local file. Any other request, or any error in the page, fails the test."""
    from playwright.sync_api import sync_playwright

    faults = []

    def opened(path, width=1280, script=True):
        size = {"width": width, "height": 800}
        page = browser.new_page(viewport=size, java_script_enabled=script, offline=True)
        page.on("pageerror", faults.append)
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
        page.goto(path.as_uri())
        return page

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield opened
    assert faults == []


def kevlar_grids(page):
    """Table 10, whose second cell is printed as 0.7346; the exact posterior mean is 0.7124."""
    return page.locator("figure", has=page.locator("figcaption", has_text="Table 10."))


@pytest.mark.slow
@needs_tool("chromium")
@pytest.mark.parametrize("script", [True, False])
def test_a_table_switches_its_values(visit, script):
    page = visit(ROOT / "results" / "index.html", script=script)
    page.get_by_role("link", name="jabarali2024").click()
    as_published, corrected = (kevlar_grids(page).nth(k) for k in (0, 1))
    assert "as the paper did" in as_published.locator("figcaption").inner_text()
    assert as_published.locator(".cell").nth(1).inner_text() == "0.7346†"
    for view, texts in (
        ("Printed in the paper", ["0.7346†"]),
        ("Computed", ["0.7124†"]),
        ("Printed above computed", ["0.7346†", "0.7124"]),
    ):
        corrected.get_by_label(view, exact=True).check()
        assert corrected.locator(".cell").nth(1).inner_text().split() == texts


@pytest.mark.slow
@needs_tool("chromium")
def test_the_printed_numbers_of_an_omitted_column_can_be_shown(visit):
    """The MLE of ateeq2022's Table 4 is printed as 0.5420, and does not exist."""
    page = visit(ROOT / "results" / "ateeq2022" / "index.html")
    table = page.locator("figure", has=page.locator("figcaption", has_text="Table 4.")).nth(1)
    assert "0.5420" not in table.inner_text()
    table.get_by_label("Printed in the paper").check()
    assert "0.5420" in table.inner_text()


@pytest.mark.slow
@needs_tool("chromium")
def test_selecting_a_cell_shows_its_facts(visit):
    page = visit(ROOT / "results" / "jabarali2024" / "index.html")
    panel = page.locator("#selected")
    kevlar_grids(page).first.locator(".cell").nth(1).click()
    assert all(text in panel.inner_text() for text in ("0.7124", "0.7346", "explained (error)"))
    assert len(panel.locator("p").inner_text()) > 40
    page.locator(".cell:visible").first.focus()
    assert "Monte Carlo error" in panel.inner_text()
    page.keyboard.press("Escape")
    assert panel.is_hidden()


@pytest.mark.slow
@needs_tool("chromium")
@pytest.mark.parametrize("paper", [*PAPERS, "."])
def test_a_page_fits_a_phone_and_a_sheet(visit, paper):
    page = visit(ROOT / "results" / paper / "index.html", width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    overflows = "boxes => boxes.map(box => box.scrollWidth - box.clientWidth)"
    assert set(page.locator(".outcomes .scroll").evaluate_all(overflows)) == {0}
    page.set_viewport_size({"width": 688, "height": 1000})  # A4 within its margins
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") == 688


@pytest.mark.slow
@needs_tool("chromium")
def test_users_text_stays_text_in_a_browser(visit, tmp_path):
    report = report_of(USERS)
    (tmp_path / "a.html").write_text(render(report, "html"), encoding="utf-8")
    page = visit(tmp_path / "a.html")
    page.locator(".cell").first.click()
    assert page.title() == page.locator("#selected p").inner_text() == USERS
    assert page.locator("script").count() == page.locator("img").count() == 1


def test_a_fit_without_an_estimate_has_no_empty_panel():
    result = lifebayes.fit([4, 5, 6, 7, 9], "lomax")  # a cv below 1: the limit is the exponential
    assert result.fits[0].status == "no_maximum"
    assert all(ax.has_data() for ax in result.plot().axes)
