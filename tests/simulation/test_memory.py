"""The memory of a study does not grow with its replicates."""

import gc

import numpy as np
import pytest

import lifebayes

WEIBULL = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 5}}
DESIGNS = {
    "distances": WEIBULL | {"methods": ["mle", "mps", "cvm"], "targets": ["entropy"]},
    "censored": WEIBULL | {"sampling": "type2(20)", "intervals": ["wald"]},
    "discrete": WEIBULL | {"distribution": "discretized(weibull)"},
    "bootstrap": WEIBULL | {"intervals": ["bootstrap"], "resamples": 19},
    "bayes": WEIBULL | {"methods": ["lindley", "tk"]},
}


@pytest.mark.parametrize("name", DESIGNS)
def test_no_samples_wait_for_the_garbage_collector(name):
    """The command line seldom runs the collector, so a block in a reference cycle would pile up."""
    config = DESIGNS[name] | {"sample_sizes": [30], "replicates": 200}
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        lifebayes.simulate(config, jobs=1)
        gc.collect()
        held = [item for item in gc.get_referents(*gc.garbage) if isinstance(item, np.ndarray)]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert max((array.size for array in held), default=0) < 200 * 20
