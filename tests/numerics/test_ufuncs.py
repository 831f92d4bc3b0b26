"""SciPy's compiled functions, loaded ahead of their package. The reference is the package."""

import subprocess
import sys

SCRIPT = """
import sys
import numpy as np
from lifebayes.numerics.special import log_gamma
from lifebayes.numerics.ufuncs import scipy_special

x = np.geomspace(1e-3, 1e3, 50)
early = [scipy_special("log_ndtr", -x), scipy_special("gammainc", 2.5, x), log_gamma(3, x)]
assert "scipy.special" not in sys.modules
late = scipy_special("lambertw", x, 0)  # which is no compiled function

from scipy import special, stats

public = [special.log_ndtr(-x), special.gammainc(2.5, x), special.polygamma(2, x)]
assert all(map(np.array_equal, early, public)) and np.array_equal(late, special.lambertw(x))
assert stats.t(3).cdf(0) == 0.5
"""


def test_they_are_the_public_functions_and_scipy_still_works_afterwards():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
