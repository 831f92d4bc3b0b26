"""One Newton pass (value, gradient and Hessian) beside the bare calls of exp and log it needs."""

import time
import timeit

import numpy as np
from timing import report

import lifebayes
from lifebayes.distributions.model import Model
from lifebayes.distributions.resolve import resolve
from lifebayes.expr import jit
from lifebayes.expr.stages import CACHE_BLOCK_SIZE
from lifebayes.samples.sample import RightCensoredData, log_likelihood

CASES = {
    "power_rayleigh": ({"alpha": 1.25, "theta": 0.25}, [np.exp]),
    "ire": ({"theta": 1.5, "lambda": 4.5}, [np.expm1, np.log1p]),
    "kumaraswamy(weibull)": (
        {"shape": 1.5, "scale": 1, "a": 2, "b": 0.5},
        [np.exp, np.log, *[np.expm1, np.log1p] * 2],
    ),
}


def nanoseconds(call, values):
    return min(timeit.repeat(call, timer=time.process_time, number=3, repeat=5)) / 3 / values * 1e9


def main():
    block = np.random.default_rng(0).uniform(0.1, 3, CACHE_BLOCK_SIZE)
    for name, (truth, calls) in CASES.items():
        model, rows = Model.of(resolve(name)[0]), np.arange(1000)
        times = lifebayes.distribution(name, **truth).rvs((len(rows), 150), random_state=0)
        objective, point = (
            log_likelihood(model, RightCensoredData(times).sample()),
            model.to_unconstrained(truth)[:, 0 * rows],
        )
        whole = nanoseconds(lambda f=objective, p=point, r=rows: f(p, r), times.size)
        with jit.jit_if_worthwhile(np.inf):
            compiled = nanoseconds(lambda f=objective, p=point, r=rows: f(p, r), times.size)
        bare = sum(nanoseconds(lambda f=call: f(block), CACHE_BLOCK_SIZE) for call in calls)
        report(
            f"{name}: a pass, per observation",
            f"{whole:.1f} ns on the tape, {compiled:.1f} compiled; its bare calls take {bare:.1f}",
        )


if __name__ == "__main__":
    main()
