import pytest

from lifebayes.report.table import percent


@pytest.mark.parametrize(
    ("count", "run", "text"),
    [  # the exact quotients, rounded
        (0, 7, "0%"),
        (1, 3, "33.3%"),
        (999, 1000, "99.9%"),
        (9997, 10_000, "99.97%"),
        (999_999, 1_000_000, "99.9999%"),
        (40, 40, "100%"),
    ],
)
def test_only_all_the_replicates_read_as_a_hundred_per_cent(count, run, text):
    assert percent(count / run) == text
