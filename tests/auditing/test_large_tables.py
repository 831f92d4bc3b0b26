"""An audit of many design points repeats no fit, and does not simulate a refuted cause in full."""

from collections import Counter

import pytest

import lifebayes
from lifebayes.auditing.studies.cell_map import CellMap
from lifebayes.simulation import replicates

RATES, SIZES = [0.5, 0.8, 1, 1.5, 2, 3], range(8, 20)
STUDY = {
    "distribution": "exponential",
    "parameters": {"rate": RATES},
    "sample_sizes": list(SIZES),
    "replicates": 500,
}


def table(rate_used, misprinted=None):
    """The exact mean and MSE of the MLE n / sum(x), from the inverse gamma distribution."""
    lines = ["rate,n,mean,mse"]
    for rate in RATES:
        for n in SIZES:
            used = rate_used(rate)
            mean, mse = used * n / (n - 1), used**2 * (n + 2) / ((n - 1) * (n - 2))
            if (rate, n) == misprinted:  # These are the moments of the reciprocal of the MLE.
                mean, mse = 1 / rate, 1 / (n * rate**2)
            lines.append(f"{rate},{n},{mean:.4f},{mse:.4f}")
    return "\n".join(lines)


def test_a_batch_of_design_points_is_fitted_once(monkeypatch):
    fitted, block_run = Counter(), replicates._BlockRun

    def counted(design, cells, rows, *batches):
        if len(cells) > 1:
            fitted[cells, rows] += 1
        return block_run(design, cells, rows, *batches)

    monkeypatch.setattr(replicates, "_BlockRun", counted)
    replicates._cached_pooled_results.cache_clear()
    result = lifebayes.audit(STUDY, table(lambda rate: rate), jobs=1)
    assert set(fitted.values()) == {1}
    assert "differs" not in {cell["verdict"] for cell in result.cells}


@pytest.mark.parametrize(
    "printed",
    [table(lambda rate: 1 / rate), table(lambda rate: rate, misprinted=(1, 8))],
    ids=["true cause", "chance agreement"],
)
def test_screening_the_causes_changes_no_verdict(printed, monkeypatch):
    screened = lifebayes.audit(STUDY, printed, jobs=1)
    monkeypatch.setattr(CellMap, "may_hold", lambda *arguments: True)
    assert lifebayes.audit(STUDY, printed, jobs=1).cells == screened.cells
    assert any(cell["verdict"] not in ("match", "within_mc_error") for cell in screened.cells)
