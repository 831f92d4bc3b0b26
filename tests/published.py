"""Run published distributions through describe, fit and simulate: python tests/published.py"""

import sys
import time
from pathlib import Path

import yaml

import lifebayes
from lifebayes.distributions.description import describe
from lifebayes.report.description import render_description

ENTRIES = yaml.safe_load((Path(__file__).parent / "reference/published.yaml").read_bytes())


def trial(name, size=300, replicates=10):
    """The fit's status and the study's usable replicates. A fault raises an error."""
    keys = dict(ENTRIES[name])
    values = keys.pop("at")
    keys["parameters"] = dict.fromkeys(values, "positive") | keys.pop("domains", {})
    truth = lifebayes.distribution(keys, **values)
    description = describe(truth._family, values)
    assert all(check.passed for check in description.checks), description.checks
    assert "F(x)" in render_description(description, "latex")
    times = truth.rvs(size, random_state=1)
    (fit,) = lifebayes.fit(times, keys, resamples=0).fits
    assert fit.status == "no_maximum" or fit.loglik >= truth.logpdf(times).sum(), fit.message
    config = {"distribution": keys, "parameters": values, "sample_sizes": size}
    return fit.status, lifebayes.simulate(config, replicates=replicates, jobs=1).summary[0]["used"]


if __name__ == "__main__":
    for name in sys.argv[1:] or ENTRIES:
        start = time.process_time()
        try:
            outcome = "fit {}, {} of 10 replicates have an estimate".format(*trial(name))
        except Exception as error:
            outcome = f"FAILS: {error!r}"
        print(f"{name:42}{time.process_time() - start:5.1f} s  {outcome}", flush=True)
