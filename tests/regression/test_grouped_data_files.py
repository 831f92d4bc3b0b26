"""Data files with several groups: their layouts, their names, and groups without failures."""

import warnings

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import close, fit

import lifebayes
from lifebayes.errors import InputError

LIVES = {85: [900, 1200, 1500, 700], 105: [300, 450, 380], 125: [90, 150, 120, 60]}
LONG = {
    "time": [t for times in LIVES.values() for t in times],
    "temp": [temp for temp, times in LIVES.items() for _ in times],
}
ARRHENIUS = "scale ~ arrhenius(temp)"


def sheet(tmp_path, text):
    (path := tmp_path / "sheet.csv").write_text(text, encoding="utf-8")
    return path


def exponential(failures, exposure):
    """The greatest log-likelihood, in closed form."""
    return failures * (np.log(failures / exposure) - 1)


@pytest.mark.parametrize("heading", ["Last OK (h)", "Last passed (h)"])
def test_the_last_good_inspection_begins_an_interval(tmp_path, heading):
    text = f"{heading},Found failed (h),Qty\n500,,6\n0,50,2\n50,100,3\n100,300,4\n"
    found = fit(sheet(tmp_path, text), "exponential")
    distribution = stats.expon(scale=1 / found["rate"].estimate)
    chances = [distribution.sf(500), *np.diff(distribution.cdf([0, 50, 100, 300]))]
    assert found.loglik == close(np.log(chances) @ [6, 2, 3, 4])


def test_two_lists_keep_their_counts(tmp_path):
    path = sheet(tmp_path, "Failure time,Suspension time,Qty\n120,,2\n340,,1\n,500,6\n")
    assert fit(path, "exponential").loglik == close(exponential(3, 580 + 3000))
    path = sheet(tmp_path, "Failure time,Suspension time,Qty\n120,400,2\n340,500,1\n")
    with pytest.raises(InputError, match="'Qty' may count the units under"):
        fit(path, "exponential")
    assert fit(path, "exponential", count_column="Qty").loglik == close(exponential(3, 1880))


@pytest.mark.parametrize("headings", ["85,105,125", "85 C,105 C,125 C", "85°C,105°C,125°C"])
def test_groups_side_by_side(tmp_path, headings):
    path = sheet(tmp_path, f"{headings}\n900,300,90\n1200,450,150\n1500,380,120\n700+,,60\n")
    by = fit(path, "exponential", column="all", by="temp")
    assert by.loglik == close(exponential(3, 4300) + exponential(3, 1130) + exponential(4, 420))
    long = fit(LONG | {"status": [1, 1, 1, 0] + [1] * 7}, "weibull", model=ARRHENIUS)
    assert fit(path, "weibull", column="all", model=ARRHENIUS).loglik == close(long.loglik)


def test_stress_and_strength_side_by_side():
    data = {"strength": [51.0, 48, 55, 60], "stress": [40.0, 47, 38, 44]}
    options = {"column": "all", "by": "kind", "target": "exceeds(strength, stress)"}
    a, b = map(np.array, data.values())
    expected = stats.norm.cdf((a.mean() - b.mean()) / np.hypot(a.std(), b.std()))
    assert fit(data, "normal", **options).estimates[-1].estimate == close(expected, 1e-5)
    with pytest.raises(InputError, match="'status' is not"):
        fit(data | {"status": [1, 0, 1, 1]}, "normal", **options)


def test_stresses_are_numbers_if_they_have_one_unit():
    data = {"time": [5, 6, 7, 8], "volts": ["900 V", "900 V", "1 kV", "1 kV"]}
    with pytest.raises(InputError):
        fit(data, "weibull", model="scale ~ log(volts)")
    same = fit(
        data | {"volts": ["9 V", "9 V", "10V", "10V"]}, "exponential", model="life ~ log(volts)"
    )
    assert same.loglik == close(exponential(2, 11) + exponential(2, 15))


def test_a_group_that_outlasts_the_other_differs_from_it():
    data = {"time": [10, 20, 30, 100, 100], "status": [1, 1, 1, 0, 0], "lot": [*"AAABB"]}
    (test,) = fit(data, "exponential", by="lot").tests
    assert (test.name, test.df) == ("groups differ", 1)
    assert test.statistic == close(2 * (exponential(3, 60) - exponential(3, 260)))


def test_a_group_without_failures_borrows_the_shape():
    data = {"time": [*LIVES[85], 1000, 1400], "status": [1] * 4 + [0, 0], "lot": [*"AAAABB"]}
    found = fit(data, "weibull", by="lot", share="shape")
    shape = found["shape"]
    distribution = stats.lognorm(shape.se / shape.estimate, scale=shape.estimate)

    def none_fails(scale):
        def chance(k):
            return distribution.pdf(k) * np.exp(-((1000 / scale) ** k) - (1400 / scale) ** k)

        return integrate.quad(chance, 0, 60)[0]

    expected = optimize.brentq(lambda scale: none_fails(scale) - 0.05, 500, 5000)
    assert found.at(lot="B")["scale"].intervals["weibayes"].lower == close(expected, 1e-3)


def test_doubtful_names_are_pointed_out():
    data = {"time": LONG["time"][:6], "mode": ["Wear", "wear", "unknown"] * 2}
    with warnings.catch_warnings(action="ignore"):
        said = " ".join(lifebayes.fit(data, "exponential", modes="mode").warnings)
    assert "'Wear' and 'wear'" in said and "'unknown' was fitted as a mode" in said


def test_lists_in_at_make_a_grid():
    found = fit(LONG, "weibull", model=ARRHENIUS, at={"temp": [90, 100]})
    alone = fit(LONG, "weibull", model=ARRHENIUS, at="temp=100")
    assert found.at(temp=100)["scale"].estimate == close(alone.at(temp=100)["scale"].estimate)
    assert found.at(temp=90)["scale"].estimate > found.at(temp=100)["scale"].estimate


def test_one_acceleration_may_be_given_as_itself():
    data = {"time": [10, 20, 30, 4, 6], "group": ["use"] * 3 + ["hot"] * 2}
    found = fit(data, "exponential", model="acceleration ~ group", fix={"acceleration": 3})
    assert found["rate"].estimate == close(5 / (60 + 3 * 10))


def test_a_pasted_block_stays_one_sample_under_a_change_of_stress(tmp_path):
    found = fit(sheet(tmp_path, "2 8 11 13\n"), "exponential", column="all", change_time=10)
    assert found.loglik == close(exponential(2, 30) + exponential(2, 4))


@pytest.mark.parametrize("shape, status", [("flat", "undefined"), ("uniform(1, 9)", "ok")])
def test_a_quantile_has_a_posterior_mean_only_if_the_scale_has(shape, status):
    # Given the shape k, scale^k is inverse gamma with n, so E[scale] is infinite for k <= 1/n.
    options = {"model": "scale ~ 1", "method": "exact", "prior": f"shape={shape}"}
    found = fit({"time": LONG["time"]}, "weibull", target="scale,quantile(0.1)", **options)
    assert found["scale"].status == found["quantile(0.1)"].status == status
