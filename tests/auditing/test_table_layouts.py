"""The same table in every layout and file format must give the same cells."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

import lifebayes
from lifebayes.auditing.parse.glossary import Glossary
from lifebayes.auditing.parse.study_table import read_entries
from lifebayes.auditing.printed import numbers_in
from lifebayes.io.config import load_config
from lifebayes.io.grid import from_text, read_grid

CONFIG = {
    "distribution": "qted",
    "parameters": {"theta": 1.5, "lambda": 0.5},
    "sample_sizes": [20, 50],
    "methods": ["lse", "mps"],
}
# For each n and parameter: the bias and the MSE by least squares, and then by spacings.
NUMBERS = {
    (20, "theta"): (0.111, 0.112, -0.113, 0.114),
    (20, "lambda"): (0.121, 0.122, 0.123, 0.124),
    (50, "theta"): (0.211, 0.212, 0.213, 0.214),
    (50, "lambda"): (0.221, 0.222, 0.223, 0.0012),
}
COLUMNS = [(method, measure) for method in ("lse", "mps") for measure in ("bias", "mse")]
EXPECTED = {
    (*row, *column): value
    for row, values in NUMBERS.items()
    for column, value in zip(COLUMNS, values, strict=True)
}

FORMS = {
    "two rows of headings": """Table 3. Results for the QTED
,,OLSE,,MPSE,
n,Parameter,AB,MSE,AB,MSE
20,θ,0.111{1},0.112{1.5},\u22120.113{2},0.114²
,λ,0.121,0.122*,0.123,0.124
50,θ,0.211,0.212,0.213,0.214
,λ,0.221,0.222,0.223,1.2 \u00d7 10\u22123
""",
    "pasted": """Table 3 Bias and MSE for the QTED
OLSE MPSE
n Par. Bias MSE Bias MSE
20 θ 0.111 {1} 0.112 {2} \u22120.113 0.114
λ 0.121 0.122 0.123 0.124
50 θ 0.211 0.212 0.213 0.214
λ 0.221 0.222 0.223 1.2 \u00d7 10\u22123
""",
    "markdown": """| n | Est. | Par. | LSE | MPS |
|---|---|---|---|---|
| 20 | Bias | θ | **0.111** | -0.113 |
| | | λ | 0.121 | 0.123 |
| | MSE | θ | 0.112 | 0.114 |
| | | λ | 0.122 | 0.124 |
| | ∑Ranks | | 6{1} | 6{2} |
| 50 | Bias | θ | 0.211 | 0.213 |
| | | λ | 0.221 | 0.223 |
| | MSE | θ | 0.212 | 0.214 |
| | | λ | 0.222 | 1.2e-3 |
""",
    "latex": r"""\begin{tabular}{llcccc}\toprule
 & & \multicolumn{2}{c}{$\hat{\theta}$} & \multicolumn{2}{c}{$\hat\lambda$} \\ \cmidrule{3-6}
$n$ & Method & Bias & MSE & Bias & MSE \\ \midrule
\multirow{2}{*}{20} & OLS & $0.111^{\{1\}}$ & \textbf{0.112} & 0.121 & 0.122 \\
 & MPS & $-0.113$ & 0.114$^{2}$ & 0.123 & 0.124 \\
\multirow{2}{*}{50} & OLS & 0.211 & 0.212 & 0.221 & 0.222 \\
 & MPS & 0.213 & 0.214 & 0.223 & $1.2\times10^{-3}$ \\ \bottomrule
\end{tabular}
""",
    "captions and brackets": """Method;Bias(θ) (MSE);Bias(λ) (MSE)
n = 20
Least squares;0,111 (0,112);0,121 (0,122)
MPSE;-0,113 (0,114);0,123 (0,124)
n = 50
Least squares;0,211 (0,212);0,221 (0,222)
MPSE;0,213 (0,214);0,223 (0,0012)
""",
    "brackets below": """Bias of the estimates, with the MSE in parentheses
Method,Parameter,n=20,n=50
LSE,theta,0.111,0.211
,,(0.112),(0.212)
,lambda,0.121,0.221
,,(0.122),(0.222)
MPS,theta,-0.113,0.213
,,(0.114),(0.214)
,lambda,0.123,0.223
,,(0.124),(0.0012)
""",
    "sizes across, labels in the middle": """,,,n,
Method,Parameter,Measure,20,50
,theta,bias,0.111,0.211
LSE,,mse,0.112,0.212
,lambda,bias,0.121,0.221
,,mse,0.122,0.222
,theta,bias,-0.113,0.213
MPS,,mse,0.114,0.214
,lambda,bias,0.123,0.223
,,mse,0.124,0.0012
""",
    "true values": """"(θ, λ)",n,LSE bias θ,LSE mse θ,LSE bias λ,LSE mse λ,mps_bias_theta,mps_mse_theta,MPS bias λ,MPS MSE λ
"(1.5, 0.5)",20,0.111,0.112,0.121,0.122,-0.113,0.114,0.123,0.124
,50,0.211,0.212,0.221,0.222,0.213,0.214,0.223,0.0012
""",  # noqa: E501
}


def read(grid, config=CONFIG, **meanings):
    return read_entries(grid, load_config(config), Glossary.of(meanings))[0]


def cells(entries):
    return {
        (
            e.row.cell.n,
            e.row.estimator_key.target,
            e.row.estimator_key.method,
            e.row.measure,
        ): e.printed.value
        for e in entries
    }


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_cells(form):
    assert cells(read(from_text(FORMS[form]))) == EXPECTED


def test_a_workbook_with_merged_cells_and_lost_zeros(tmp_path):
    book = Workbook()
    sheet = book.active
    sheet.append(["n", "Parameter", "OLSE", None, "MPSE", None])
    sheet.append([None, None, "Bias", "MSE", "Bias", "MSE"])
    for (n, name), values in (NUMBERS | {(20, "theta"): (0.1, 0.112, -0.113, 0.114)}).items():
        sheet.append([n, name, *values])
    for merged in ("A1:A2", "B1:B2", "C1:D1", "E1:F1", "A3:A4", "A5:A6"):
        sheet.merge_cells(merged)
    book.save(tmp_path / "t.xlsx")
    entries = read(read_grid(tmp_path / "t.xlsx"))
    assert cells(entries) == EXPECTED | {(20, "theta", "lse", "bias"): 0.1}
    assert entries[0].printed.text == "0.100"


def test_losses_under_a_heading_of_three_rows():
    config = CONFIG | {"methods": ["mle", "lindley"], "losses": ["self", "linex(1)", "linex(-1)"]}
    text = "Mean of θ\n,MLE,Bayes,,\n,,SELF,LINEX,\nn,,,c = 1,c = \u22121\n20,1.1,1.2,1.3,1.4\n"
    found = {e.row.estimator_key.loss: e.printed.value for e in read(from_text(text), config)}
    assert found == {"": 1.1, "self": 1.2, "linex(1)": 1.3, "linex(-1)": 1.4}


def test_an_unknown_heading_says_how_to_map_it():
    grid = from_text(FORMS["two rows of headings"].replace("MPSE", "Cheng"))
    with pytest.raises(lifebayes.InputError, match=r"'Cheng' names nothing.*--map 'Cheng="):
        read(grid)
    assert cells(read(grid, Cheng="mps")) == EXPECTED
    assert {e.row.estimator_key.method for e in read(grid, Cheng="skip")} == {"lse"}


@pytest.mark.parametrize("style", ["plain", "journal"])
@pytest.mark.parametrize("suffix", ["csv", "md", "tex"])
def test_our_own_tables_are_read_back(style, suffix, tmp_path):
    layout = {"rows": ["scenario", "n"], "columns": ["method", "target"], "measures": ["mean"]}
    layout |= {"brackets": "mse", "style": style, "labels": {"method=lse": "Mine"}}
    config = CONFIG | {"distribution": "weibull", "parameters": {"shape": [1, 2], "scale": 1}}
    config |= {"replicates": 20, "tables": [layout]}
    summary = lifebayes.simulate(config, out=tmp_path, jobs=1).summary
    entries = read(read_grid(tmp_path / f"table1.{suffix}"), config)
    wanted = [row["value"] for row in summary if row["measure"] in ("mean", "mse")]
    assert sorted(e.printed.value for e in entries) == pytest.approx(sorted(wanted), rel=1e-3)


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("0.0904{2}", 0.0904, 1e-4),
        ("0.0904 (3)", 0.0904, 1e-4),
        ("\u2212 1.50", -1.5, 0.01),
        ("1.2 \u00d7 10\u22123", 0.0012, 1e-4),
        ("1.2\u00d710⁻³", 0.0012, 1e-4),
        ("95.2%", 0.952, 1e-3),
        ("1,234.5", 1234.5, 0.1),
    ],
)
def test_a_number_as_it_is_typeset(text, value, unit):
    printed, bracketed = numbers_in(text)
    assert (printed.value, printed.unit, bracketed) == (
        pytest.approx(value),
        pytest.approx(unit),
        None,
    )


@given(st.sampled_from(list(FORMS.values())), st.data())
def test_a_damaged_table_is_read_or_refused(text, data):
    pieces = re.split(r"([,;|& \n])", text)
    for _ in range(3):
        place = data.draw(st.integers(0, len(pieces) - 1))
        pieces[place] = data.draw(st.sampled_from(["", "-", "(", "n", "1e999", "=", "\n", "MLE"]))
    try:
        assert read(from_text("".join(pieces)))
    except lifebayes.InputError as error:
        assert str(error).endswith(".")


def test_a_paper_s_own_symbols_are_known_by_their_true_values():
    text = re.sub(r"θ", "a", FORMS["pasted"]).replace("λ", "β")
    assert cells(read(from_text(text.replace("QTED", "QTED, a = 1.5, β = 0.5")))) == EXPECTED


SCHEMES = ["progressive(1*20)", "progressive(0*19, 20)", "adaptive(2, progressive(1*20))"]


@pytest.mark.parametrize("form", ['scheme,mse\n"{}",0.05\n', 'n,mse\n"{}"\n40,0.05\n'])
@pytest.mark.parametrize(
    ("label", "meant"),
    [
        *zip(SCHEMES, range(3), strict=True),
        (f"progressive({'1,' * 19}1)", 0),
        (f"adaptive(2, progressive({'1,' * 19}1))", 2),
        ("progressive(1,1,...)", 0),
        ("(0^{19}, 20)", 1),
        ("R = (0, ..., 0, 20)", 1),
        ("(19*0, 20)", 1),
        ("(0¹⁹, 20)", 1),
    ],
)
def test_removals_name_their_scheme_however_they_are_abbreviated(label, meant, form):
    keys = {"distribution": "exponential", "parameters": {"rate": 1}, "sample_sizes": [40]}
    config = load_config(keys, sampling=SCHEMES)
    (entry,), _ = read_entries(from_text(form.format(label)), config, Glossary())
    assert (entry.row.cell.sampling, entry.power) == (SCHEMES[meant], 0)
    with pytest.raises(lifebayes.InputError):
        read_entries(from_text(form.format("progressive(2*20)")), config, Glossary())
