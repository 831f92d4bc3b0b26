"""A quick selection of the published distributions, one of each kind."""

import pytest
from published import trial


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("muth", marks=pytest.mark.slow),
        "discrete_lindley",
        "generalized_lindley",
        "unit_gompertz",
        "weibull_pareto",
    ],
)
def test_describe_fit_and_simulate(name):
    assert trial(name, size=150, replicates=3) == ("ok", 3)
