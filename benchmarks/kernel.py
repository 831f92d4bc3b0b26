"""One Newton pass (value, gradient and Hessian) beside the bare calls of exp and log it needs."""

import timeit

import numpy as np
from timing import report

import lifebayes
from lifebayes.distributions.catalogue import builtin
from lifebayes.distributions.model import Model
from lifebayes.numerics.kernel import BLOCK
from lifebayes.samples.sample import Events, log_likelihood

CASES = {
    "power_rayleigh": ({"alpha": 1.25, "theta": 0.25}, [np.exp]),
    "ire": ({"theta": 1.5, "lambda": 4.5}, [np.expm1, np.log1p]),
}


def nanoseconds(call, values):
    return min(timeit.repeat(call, number=3, repeat=20)) / 3 / values * 1e9


def main():
    block = np.random.default_rng(0).uniform(0.1, 3, BLOCK)
    for name, (truth, calls) in CASES.items():
        model, rows = Model.of(builtin(name)), np.arange(4000)
        times = lifebayes.distribution(name, **truth).rvs((len(rows), 150), random_state=0)
        objective, point = (
            log_likelihood(model, Events(times).sample()),
            model.locate(truth)[:, 0 * rows],
        )
        whole = nanoseconds(lambda f=objective, p=point, r=rows: f(p, r), times.size)
        bare = sum(nanoseconds(lambda f=call: f(block), BLOCK) for call in calls)
        report(
            f"{name}: a pass, per observation",
            f"{whole:.1f} ns, {whole / bare:.1f} times the bare {bare:.1f} ns",
        )


if __name__ == "__main__":
    main()
