"""Each baseline of the catalogue against its twin, which is its CDF as a user would write it.

The twin has none of the catalogue's extra knowledge, such as limiting distributions. Where there is
a rate or a scale, a second twin has its reciprocal. The MLE is invariant under that change, so all
must agree. The generated families are tested in test_no_maximum.py.
"""

import re

import numpy as np
import pytest
from support import fit

from lifebayes.distributions.catalogue import CATALOGUE, Baseline
from lifebayes.distributions.support import POSITIVE, REAL, UNIT

_rng = np.random.default_rng(5)
SAMPLES = {
    "positive": (POSITIVE, [0, "inf"], _rng.gamma(2.5, 0.8, 40)),
    "real": (REAL, ["-inf", "inf"], _rng.normal(3, 2, 40)),
    "unit": (UNIT, [0, 1], _rng.beta(2, 3, 40)),
}
DEFECTIVE = "gompertz_signed"  # Its CDF need not reach 1, so it is refused as a user's formula.
CASES = [
    pytest.param(name, limits, times, id=name)
    for name, entry in CATALOGUE.items()
    for support, limits, times in SAMPLES.values()
    if isinstance(entry, Baseline) and entry.support is support and name != DEFECTIVE
]


def twins(entry, limits):
    domains = {
        name: "real" if name in entry.real_parameters else "positive"
        for name in entry.parameters.split()
    }
    twin = {"parameters": domains, "support": limits, "cdf": entry.cdf}
    yield twin
    for name in domains.keys() & {"rate", "scale"}:
        yield twin | {"cdf": re.sub(rf"\b{name}\b", f"(1/{name})", entry.cdf)}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "limits", "times"), CASES)
def test_a_twin_gets_the_same_status_warnings_and_likelihood(name, limits, times):
    expected = fit(times, name)
    for definition in twins(CATALOGUE[name], limits):
        twin = fit(times, definition)
        assert (twin.status, twin.warnings) == (expected.status, expected.warnings)
        loglik = (twin.supremum or twin).loglik
        assert loglik == pytest.approx((expected.supremum or expected).loglik, abs=1e-3)
