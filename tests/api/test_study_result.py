"""A study's result as a Python program uses it."""

import pickle
import sys

import numpy as np
import pytest
from support import CHEN

import lifebayes

STUDY = {
    "distribution": CHEN,
    "parameters": {"lambda": 0.5, "beta": 0.7},
    "sample_sizes": [10, 20],
    "methods": ["mle", "mps"],
    "measures": ["median"],
    "replicates": 50,
}


@pytest.fixture(scope="module")
def result():
    return lifebayes.simulate(STUDY, seed=3)


def test_it_survives_pickling(result):
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.summary, copy.run, repr(copy)) == (result.summary, result.run, repr(result))


def test_the_data_frame_has_the_rows_of_the_summary(result, monkeypatch):
    frame = result.to_pandas()
    assert frame.to_dict("records")[0] == result.summary[0] and len(frame) == len(result.summary)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_pandas()


def test_numpy_integers_serve_as_options(result):
    keys = {"seed": np.int64(3), "replicates": np.int32(50), "jobs": np.int64(1)}
    assert lifebayes.simulate(STUDY, **keys).summary == result.summary
    times = {"id": [7, 8, 9], "hours": [1.0, 2.0, 3.0]}
    keys = {"resamples": np.int64(19), "seed": np.uint8(1), "on_test": np.int64(5)}
    fitted = lifebayes.fit(times, "exponential", sampling="type2(3)", column=np.int64(2), **keys)
    assert fitted.fits[0]["rate"].estimate == pytest.approx(3 / 12)  # failures over time on test
    assert fitted.to_json()
