"""The null distribution of the KS statistic, against SciPy."""

import numpy as np
import pytest
from scipy.stats import kstwo

from lifebayes.inference.ks_distribution import ks_p_exact


@pytest.mark.parametrize("n", [1, 2, 9, 140, 501, 3000, 200_000])
def test_the_exact_p_value_is_scipys_in_every_region(n):
    distances = np.r_[np.linspace(0.05, 3, 15), 8] / np.sqrt(n)
    distances = distances[(distances >= 0.5 / n) & (distances <= 1)]
    ours = [ks_p_exact(d, n) for d in distances]
    np.testing.assert_allclose(ours, kstwo.sf(distances, n), rtol=2e-6)
