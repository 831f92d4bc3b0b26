"""The comparison of models, the figures for print, the page of a fit, and its use from Python."""

import csv
import io
import math
import pickle
import re
import sys

import numpy as np
import pytest
from scipy import optimize, stats
from support import close

import lifebayes
from lifebayes.inference import likelihood_surface
from lifebayes.inference.likelihood_surface import LikelihoodSurface
from lifebayes.report.comparison_table import comparison_in_full, comparison_table
from lifebayes.report.likelihood_plots import contour_panels
from lifebayes.report.plots import file_contents, new_figure
from lifebayes.report.text import segments_of
from lifebayes.report.writers import as_csv
from lifebayes.status import Reason

TIMES = np.sort(3 * np.random.default_rng(4).weibull(1.7, 40))


@pytest.fixture(scope="module")
def result():
    models = ["weibull", "gamma", "lomax", "exponential"]
    return lifebayes.fit(TIMES, models, target="median", resamples=19)


def weibull_loglik(shape, scale):
    return stats.weibull_min.logpdf(TIMES, shape, scale=scale).sum()


def test_the_comparison_agrees_with_scipy(result):
    rows = csv.DictReader(io.StringIO(as_csv(comparison_in_full(result.fits))))
    row = next(row for row in rows if row["Model"] == "exponential")
    fitted = stats.expon(scale=TIMES.mean())
    loglik, ks = fitted.logpdf(TIMES).sum(), stats.kstest(TIMES, fitted.cdf)
    expected = {
        "rate": 1 / TIMES.mean(),
        "rate SE": 1 / TIMES.mean() / math.sqrt(40),  # although the target is the median
        "Minus log L": -loglik,
        "BIC": math.log(40) - 2 * loglik,
        "KS": ks.statistic,
        "KS p naive": ks.pvalue,
        "CvM": stats.cramervonmises(TIMES, fitted.cdf).statistic,
    }
    assert {name: float(row[name]) for name in expected} == close(expected, 1e-5)


def test_the_best_is_bold_and_a_supremum_is_marked(result):
    table = comparison_table(result.fits)
    aic = {row[0]: row[table.flat_headings.index("AIC")] for row in table.rows}
    bold = [name for name, cell in aic.items() if segments_of(cell)[0].style == "best"]
    assert bold == [min(("weibull", "gamma"), key=lambda name: float(aic[name]))]
    # The Lomax tends to the exponential, with one parameter more.
    assert aic["lomax"] == f"{float(aic['exponential']) + 2:.2f}†"


@pytest.mark.parametrize("form", ["table", "markdown", "latex", "html"])
def test_every_document_has_the_comparison(result, form):
    assert re.search("Comparison of the models.*HQIC.*CvM", result._rendered(form), re.DOTALL)


def test_the_profile_and_the_contours_agree_with_a_direct_calculation():
    surface = LikelihoodSurface(lifebayes.fit(TIMES, "weibull", resamples=0)._specs[0])
    curve = surface.profile(0)
    # For a given shape, the MLE of the scale has a closed form.
    expected = [weibull_loglik(k, np.mean(TIMES**k) ** (1 / k)) for k in curve.values]
    assert curve.loglik == close(expected)
    assert max(curve.loglik[0], curve.loglik[-1]) < surface.maximum - 5
    grid = surface.grid(0, 1)
    assert grid.loglik == close(np.vectorize(weibull_loglik)(grid.first, grid.second))
    edge = np.r_[grid.loglik[[0, -1]].ravel(), grid.loglik[:, [0, -1]].ravel()]
    assert edge.max() < surface.maximum - stats.chi2.ppf(0.99, 2) / 2


def test_a_contour_is_maximised_over_the_third_parameter():
    fit = lifebayes.fit(TIMES, "exponentiated(weibull)", resamples=0)
    grid = LikelihoodSurface(fit._specs[0]).grid(0, 1)
    assert list(fit.fits[0].parameters)[:2] == ["shape", "scale"]
    for at in ((10, 12), (25, 20)):
        best = optimize.minimize_scalar(
            lambda u, at=at: (
                -stats.exponweib.logpdf(
                    TIMES, np.exp(u), grid.first[at], scale=grid.second[at]
                ).sum()
            )
        )
        assert grid.loglik[at] == close(-best.fun)


@pytest.fixture
def unconverged_above_the_mle(monkeypatch):
    """Fit three parameters, and make every later search fail if the shape is 20% above its MLE."""
    fit = lifebayes.fit(TIMES, "exponentiated(weibull)", resamples=0)
    limit, maximize = 1.2 * fit.fits[0].parameters["shape"], likelihood_surface.maximize
    failure = next(reason for reason in Reason if reason.status.word == "failed")

    def failing(*arguments):
        result = maximize(*arguments)
        fails = fit._specs[0].model.values(result.point)["shape"] > limit
        result.reason[fails] = failure
        return result

    monkeypatch.setattr(likelihood_surface, "maximize", failing)
    return fit, limit


def test_a_profile_ends_where_the_maximisation_does_not_converge(unconverged_above_the_mle):
    fit, limit = unconverged_above_the_mle
    assert 0.99 * limit < LikelihoodSurface(fit._specs[0]).profile(0).values.max() <= limit


def test_no_contour_passes_through_an_unconverged_point(unconverged_above_the_mle):
    fit, limit = unconverged_above_the_mle
    _, (ax,) = new_figure((4, 3), 1, 1)
    contour_panels(fit._specs[0], "")[0](ax)  # the shape and the scale
    vertices = np.concatenate([path.vertices for path in ax.collections[0].get_paths()])
    assert len(vertices) > 20
    assert vertices[:, 0].max() <= limit
    grid = LikelihoodSurface(fit._specs[0]).grid(1, 0)
    assert (grid.second > limit).any()
    assert np.isnan(grid.loglik[grid.second > limit]).all()


def test_an_axis_of_tiny_values_has_its_power_of_ten_in_the_label():
    (ax,) = lifebayes.fit(TIMES * 1e-8, "weibull", resamples=0).plot(kind="cdf").axes
    assert ax.get_xlabel() == "Time (\N{MULTIPLICATION SIGN}10⁻⁸)"
    assert ax.xaxis.get_major_formatter()(2.5e-8, 0) == "2.5"
    (ax,) = lifebayes.fit({"Cycles": TIMES * 1e6}, "weibull", resamples=0).plot(kind="cdf").axes
    assert ax.get_xlabel() == "Cycles (\N{MULTIPLICATION SIGN}10⁶)"


def test_a_document_has_the_labels_of_a_journal_and_the_terminal_those_of_the_options():
    fit = lifebayes.fit(TIMES, "weibull", target="reliability(2)", resamples=0)
    assert re.search(r"SE \| +95% Wald.*R\(2\)", fit._rendered("markdown"), re.DOTALL)
    assert re.search(r"95% wald.*reliability\(2\)", repr(fit), re.DOTALL)


def test_pp_and_qq_plots_hold_the_textbook_points():
    pp, qq = lifebayes.fit(TIMES, "exponential", resamples=0).plot(kind=["pp", "qq"]).axes
    positions, fitted = (np.arange(40) + 0.5) / 40, stats.expon(scale=TIMES.mean())
    assert pp.lines[0].get_xydata() == close(np.c_[positions, fitted.cdf(TIMES)])
    assert qq.lines[0].get_xydata() == close(np.c_[fitted.ppf(positions), TIMES])


def test_a_pdf_is_reproducible_vector_graphics_that_is_legible_in_grey(result):
    figures = [result.plot(kind="cdf") for _ in range(2)]
    first, second = (file_contents(figure, "pdf") for figure in figures)
    assert first == second
    assert b"/FontFile2" in first
    assert not re.search(b"/Type3|/Subtype /Image|CreationDate", first)
    assert len({line.get_linestyle() for line in figures[0].axes[0].lines[:3]}) == 3


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (["--plot-kind", "pp"], "Add --plot"),
        (["--plot", "a.pdf", "--plot-kind", "hazzard"], "Did you mean 'hazard'"),
        (["--plot", "a.pdf", "--plot-kind", "trace"], "--method mcmc"),
        (["--plot", "a.pdf", "--plot-kind", "contour"], "two free parameters"),
    ],
)
def test_a_plot_that_cannot_be_drawn_is_explained(cli, tmp_path, options, remedy):
    np.savetxt(tmp_path / "times.txt", TIMES)
    status, _, errors = cli("fit", "times.txt", "--dist", "exponential", "--resamples", 0, *options)
    assert status == 2
    assert remedy in errors


def test_the_page_opens_with_the_result_and_ends_with_the_advice(cli, tmp_path):
    rows = ["2024-01-01,2024-01-11,a", "2024-01-01,2024-01-31,b", "2024-01-01,,a", "2024-01-11,,b"]
    (tmp_path / "pumps.csv").write_text("\n".join(["shipped,returned,site", *rows * 5]))
    words = [
        "fit",
        "pumps.csv",
        "--as-of",
        "2024-02-10",
        "--dist",
        "exponential",
        "--target",
        "B10",
        "--format",
        "html",
    ]
    page = cli(*words)[1].partition("<main>")[2]
    # Ten failures in 550 days on test give a rate of 1/55.
    opening = f"<p><b>The B10 life is {-55 * math.log(0.9):.4g} days (95% confidence interval"
    in_order = [opening, "as of 2024-02-10", "<img", ">rate<", f">{1 / 55:.6g}<", ">B50<"]
    in_order += [f">{55 * math.log(2):.6g}<", f"lifebayes {' '.join(words)}", "--ignore-column"]
    positions = [page.index(text) for text in in_order]
    assert positions == sorted(positions)


def test_to_pandas_has_a_row_for_each_estimate(monkeypatch):
    fit = lifebayes.fit(TIMES, "weibull", interval=["wald", "profile"], resamples=0)
    frame, shape = fit.to_pandas().set_index("target"), fit.fits[0]["shape"]
    assert list(frame.index) == ["shape", "scale"]
    assert frame.loc["shape", "lower"] == shape.lower
    assert frame.loc["shape", "profile_upper"] == shape.intervals["profile"].upper
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        fit.to_pandas()


@pytest.mark.parametrize(
    "options",
    [
        {"target": "mean"},
        {"method": "exact", "prior": "jeffreys", "loss": "linex(1)"},
        {"by": "lot"},
    ],
)
def test_a_result_can_be_pickled_and_then_plotted(options):
    data = {"time": TIMES} | ({"lot": ["a", "b"] * 20} if "by" in options else {})
    unpicklable = (k for k in range(1))
    fit = lifebayes.fit(data, "exponential", progress=lambda *_: unpicklable, **options)
    copy = pickle.loads(pickle.dumps(fit))
    assert copy == fit
    assert copy.plot()._repr_png_().startswith(b"\x89PNG")
    assert "<table>" in copy._repr_html_()


def test_the_page_by_failure_mode_leads_with_the_system(cli, tmp_path):
    rows = ["10,1,seal", "20,1,seal", "30,1,seal", "40,1,board", "50,0,", "50,0,"]
    (tmp_path / "pumps.csv").write_text("\n".join(["days,status,mode", *rows * 5]))
    options = ["--dist", "exponential", "--modes", "mode", "--target", "forecast(100)"]
    page = cli("fit", "pumps.csv", *options, "--format", "html")[1].partition("<main>")[2]
    # Twenty failures in 1,000 days on test give the system a rate of 1/50.
    assert f"modes acting, the B10 life is {-50 * math.log(0.9):.4g} days" in page
    in_order = ["competing risks", "extrapolates", "confidence bounds", "Parameters of"]
    positions = [page.index(text) for text in [*in_order, "95% prediction<", "Percentiles"]]
    assert positions == sorted(positions)
    parameters = page[positions[3] : positions[4]]
    assert "quantile" not in parameters and "share" not in parameters
    assert ">all modes<" in page and ">0.75<" in page  # The seal has 15 of the 20 failures.


def test_the_bounds_of_a_system_agree_with_the_closed_form():
    from lifebayes.report.regression_plots import regression_probability_figure

    data = {"time": [10, 20, 30, 40, 50, 60], "mode": list("aabbab")}
    result = lifebayes.fit(data, "exponential", modes="mode")
    (ax,) = regression_probability_figure(result.fits[0], result._specs[0], [], [], None).axes
    x, height = ax.collections[-1].get_paths()[0].vertices.T
    # The log of the total rate, 6/210, has the standard error 1/sqrt(6).
    distance = np.abs(height - np.log(x * 6 / 210))
    assert np.allclose(distance, stats.norm.ppf(0.975) / math.sqrt(6), rtol=1e-5)
