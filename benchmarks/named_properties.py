"""The cost of a Bayes study of `mean` by name, as a multiple of that of its typed formula.

lifebayes knows no closed form for the mean of these families, so by name it is found by quadrature
and interpolated. Each study runs in a new process, and its CPU time includes the start-up.

    python benchmarks/named_properties.py [replicates]
"""

import json
import os
import subprocess
import sys

# For each family: the distribution, the true values and the formula of the mean.
FAMILIES = {
    "typed Weibull": (
        {"parameters": {"c": "positive", "s": "positive"}, "cdf": "1 - exp(-(x/s)^c)"},
        {"c": 2, "s": 1},
        "s*gamma(1 + 1/c)",
    ),
    "power Lindley": (
        "power(lindley)",
        {"theta": 1, "power": 2},
        "gamma(1/power)*(power*(theta + 1) + 1)/(power^2*theta^(1/power)*(theta + 1))",
    ),
    "typed Dagum": (
        {"parameters": dict.fromkeys("cks", "positive"), "cdf": "(1 + (x/s)^-c)^-k"},
        {"c": 5, "k": 1, "s": 1},
        "s*gamma(k + 1/c)*gamma(1 - 1/c)/gamma(k)",
    ),
}
METHODS = ("exact", "mcmc", "lindley", "tk")
# A shape's prior is bounded away from the values at which the posterior mean would be infinite.
SHAPE_PRIORS = {"c": "uniform({low}, 12)", "power": "uniform({low}, 12)"}
RUN = "import json, sys, lifebayes; lifebayes.simulate(**json.loads(sys.argv[1]), jobs=1)"


def cpu_seconds(config: dict[str, object]) -> float:
    before = os.times()
    subprocess.run([sys.executable, "-c", RUN, json.dumps(config)], check=True)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])  # the user and system times of child processes


def main(replicates: int) -> None:
    for name, (distribution, truth, formula) in FAMILIES.items():
        priors = {
            key: SHAPE_PRIORS.get(key, "gamma(4, 4)").format(low=value / 2)
            for key, value in truth.items()
        }
        for method in METHODS:
            config = {"distribution": distribution, "parameters": truth, "priors": priors}
            config |= {"sample_sizes": [50], "replicates": replicates, "methods": [method]}
            typed, named = (cpu_seconds(config | {"targets": [t]}) for t in (formula, "mean"))
            print(f"{name:14} {method:8} {typed:5.1f} s {named:5.1f} s {named / typed:5.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
