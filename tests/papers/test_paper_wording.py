"""The names, formulas and questions of a paper file, as its author sees them."""

import numpy as np
import pytest
import sympy

import lifebayes
from lifebayes.errors import InputError
from lifebayes.papers.paper_file import load_paper
from lifebayes.report.compact_formulas import compact
from lifebayes.report.distribution_titles import distribution_label
from lifebayes.report.latex_text import latex_prose


@pytest.mark.parametrize(
    "name, label",
    [
        ("burr12", "Burr XII"),
        ("power(lindley)", "Power Lindley"),
        ("marshall_olkin(inverse_weibull)", "Marshall-Olkin inverse Weibull"),
        ("my_model", "my_model"),
    ],
)
def test_distributions_have_their_usual_names(name, label):
    assert distribution_label(name) == label


def test_only_ordinary_formulas_reach_latex_as_they_are():
    ordinary = r"$\lambda \in (0, \infty)$ and $\frac{1}{F(x)}$"
    assert latex_prose(ordinary) == ordinary
    for formula in (r"$\input{notes}$", "$^^5cinput$", "$a}{b$", "$5 % 2$", "$a & b$"):
        assert formula not in latex_prose(formula)


def test_a_shortened_density_has_the_same_value():
    x, a, b, c = sympy.symbols("x a b c", positive=True)
    survival = sympy.exp(1 - (1 + b * x) ** a)
    density = ((1 - survival) ** c / ((1 - survival) ** c + survival**c)).diff(x)
    short, abbreviations = compact(density)
    assert sympy.count_ops(short) < sympy.count_ops(density) / 2
    point = {x: 0.7, a: 0.4, b: 1.3, c: 2.2}
    value = short.subs(abbreviations[::-1]).subs(point)
    assert np.isclose(float(value), float(density.subs(point)), rtol=1e-12)


def test_a_row_without_a_method_is_a_question_if_there_is_a_prior(cli, tmp_path):
    (tmp_path / "data.csv").write_text("time\n1\n2\n3\n4\n")
    # The MLE is 4/10, and the posterior mean under gamma(2, 1) is 6/11.
    section = "{name: a, fit: data.csv, dist: exponential, prior: {rate: 'gamma(2, 1)'}, "
    for method, rate in (("", "0.4000"), ("mle", "0.4000"), ("bayes", "0.5455")):
        (tmp_path / "table.csv").write_text(f"Model,rate\nexponential,{rate}\n")
        answer = f", map: {{method: {method}}}" if method else ""
        path = tmp_path / "paper.yaml"
        path.write_text(f"sections:\n  - {section}resamples: 0, printed: table.csv{answer}}}\n")
        if not method:
            with pytest.raises(InputError, match="Bayes or maximum likelihood"):
                load_paper(path)
            continue
        assert cli("reproduce", "paper.yaml", "--out", method, "--jobs", "1")[0] == 0
        assert ",match," in (tmp_path / method / "a_audit.csv").read_text()


def test_the_time_axis_has_the_heading_of_the_data():
    figure = lifebayes.fit({"Hours to failure": [1, 2, 3, 5]}, "exponential").plot(kind="cdf")
    assert figure.axes[0].get_xlabel() == "Hours to failure"
