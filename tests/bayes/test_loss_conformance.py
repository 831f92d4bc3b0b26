"""Every registered loss against direct numerical minimisation of its posterior risk.

An exponential sample with a gamma prior has a gamma posterior for its rate. The reference values
come from integrating the textbook loss against SciPy's gamma density, and minimising with SciPy.
A new entry of `LOSSES` fails here until its formula is added to `DEFINITIONS`.
"""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats
from support import close, fit

import lifebayes
from lifebayes.bayes.losses.catalogue import LOSSES, loss
from lifebayes.call_syntax import label

TIMES = np.array([0.3, 1.1, 0.7, 2.9, 1.6, 0.2, 0.9, 4.1])
POSTERIOR = stats.gamma(2 + len(TIMES), scale=1 / (1 + TIMES.sum()))
MLE = 1 / TIMES.mean()


def linex(t, d, delta):
    return np.exp(delta * (d - t)) - delta * (d - t) - 1


# L(t, d, *arguments), as docs/bayes.md defines it.
DEFINITIONS = {
    "self": lambda t, d: (t - d) ** 2,
    "wlf": lambda t, d: (t - d) ** 2 / t,
    "qlf": lambda t, d: (t - d) ** 2 / t**2,
    "plf": lambda t, d: (t - d) ** 2 / d,
    "miilf": lambda t, d: (t - d) ** 2 / d**2,
    "entropy": lambda t, d: d / t - np.log(d / t) - 1,
    "general_entropy": lambda t, d, q: (d / t) ** q - q * np.log(d / t) - 1,
    "linex": linex,
    "wlinex": lambda t, d, delta, c: linex(t, d, delta) * np.exp(-c * t),
    "composite_linex": lambda t, d, delta: 2 * np.cosh(delta * (d - t)) - 2,
    "al_bayyati": lambda t, d, c: t**c * (t - d) ** 2,
    "k_loss": lambda t, d: (t - d) ** 2 / (d * t),
    "squared_log": lambda t, d: np.log(d / t) ** 2,
    "absolute": lambda t, d: np.abs(d - t),
}


def cases(values):
    """Every registered loss, with every combination of these values for its arguments."""
    return [
        pytest.param(name, arguments, id=label(name, arguments))
        for name, entry in LOSSES.items()
        for arguments in itertools.product(values, repeat=len(entry.arguments))
    ]


def minimise_risk(function):
    """Return the minimiser and the minimum of E[function(t, d)] under the gamma posterior."""
    nodes, weights = np.polynomial.legendre.leggauss(80)

    def risk(d):
        edges = np.array([0, d, 3, 12])  # The loss may have a kink at t = d.
        t = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
        return (function(t, d) * POSTERIOR.pdf(t) @ weights) @ np.diff(edges) / 2

    best = optimize.minimize_scalar(risk, bounds=(0.1, 2.5), options={"xatol": 1e-9})
    return best.x, best.fun


def estimate_and_risk(text):
    found = fit(TIMES, "exponential", method="exact", prior="rate=gamma(2, 1)", loss=text)["rate"]
    assert found.status == "ok"
    return found.estimate, found.risk


@pytest.mark.parametrize(("name", "arguments"), cases([-1.5, 0.7]))
def test_the_estimate_minimises_the_posterior_risk(name, arguments):
    expected = minimise_risk(lambda t, d: DEFINITIONS[name](t, d, *arguments))
    assert estimate_and_risk(label(name, arguments)) == close(expected, 2e-5)


@pytest.mark.parametrize(("name", "arguments"), cases([0.7]))
def test_the_balanced_estimate_minimises_the_balanced_risk(name, arguments):
    def balanced(t, d):
        definition = DEFINITIONS[name]
        return 0.1 * definition(MLE, d, *arguments) + 0.9 * definition(t, d, *arguments)

    text = f"balanced({label(name, arguments)}, 0.1)"
    assert estimate_and_risk(text) == close(minimise_risk(balanced), 2e-5)


@pytest.mark.parametrize(("name", "arguments"), [c for c in cases([0.0, 0.7]) if 0 in c.values[1]])
def test_a_zero_argument_is_refused_only_if_it_makes_the_loss_zero(name, arguments):
    text = label(name, arguments)
    if DEFINITIONS[name](0.6, 1.3, *arguments) == 0:
        with pytest.raises(lifebayes.InputError, match="may not be 0"):
            loss(text)
    else:
        expected = minimise_risk(lambda t, d: DEFINITIONS[name](t, d, *arguments))
        assert estimate_and_risk(text) == close(expected, 2e-5)


@pytest.mark.parametrize("name", [name for name, one in LOSSES.items() if one.location_invariant])
def test_a_loss_that_is_declared_location_invariant_is_so(name):
    arguments = [0.7] * len(LOSSES[name].arguments)
    definition = DEFINITIONS[name]
    assert definition(5.6, 6.3, *arguments) == close(definition(0.6, 1.3, *arguments))
