"""What several test files share."""

import json
import os
import shutil
import sys
from functools import cache
from pathlib import Path

import pytest

import lifebayes

TESTS = Path(__file__).parent
ROOT = TESTS.parent
COMMAND = (sys.executable, "-m", "lifebayes")
CHEN = {
    "name": "chen",
    "parameters": {"lambda": "positive", "beta": "positive"},
    "cdf": "1 - exp(lambda * (1 - exp(x^beta)))",
}


def needs_tool(program):
    """Skip a test if a program is missing. CI sets LIFEBAYES_NEEDS_TOOLS, so there it fails."""
    can_skip = not shutil.which(program) and not os.environ.get("LIFEBAYES_NEEDS_TOOLS")
    return pytest.mark.skipif(can_skip, reason=f"needs {program}")


@cache
def reference(paper):
    """Values computed apart from lifebayes; reference/README.md says how."""
    return json.loads((TESTS / "reference" / f"{paper}.json").read_text())


def close(expected, rel=1e-6):
    """Relative agreement, with no absolute tolerance to hide a tail."""
    return pytest.approx(expected, rel=rel, abs=1e-305)


def fit(data, dist, **options):
    return lifebayes.fit(data, dist, **{"resamples": 0} | options).fits[0]


def pick(result, **labels):
    """The one row of a study's summary with these labels."""
    (row,) = [row for row in result.summary if labels.items() <= row.items()]
    return row


def assert_within_error(row, expected, errors=4):
    assert abs(row["value"] - expected) <= errors * row["mcse"], (row, expected)
