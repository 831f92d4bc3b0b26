"""SciPy's special functions are imported late, and in the ordinary way."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys
import lifebayes.api.fit
assert "scipy.special" not in sys.modules
lifebayes.fit([1.0, 2.5, 3.1, 4.7, 6.0], "gamma", resamples=0)
import scipy.special
with scipy.special.errstate(all="ignore"):
    assert scipy.special.gamma(5) == 24
"""


@pytest.mark.slow
def test_scipy_special_is_loaded_on_demand_and_stays_whole():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
