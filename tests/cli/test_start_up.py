"""A command imports only what it needs, because imports are much of the time of a short job."""

import subprocess
import sys

import pytest

# The command runs as usual, and the names of the loaded modules are printed when it exits.
# Those that typer loads are left out, since some of its versions load rich.
RUN_AND_LIST_MODULES = """
import atexit, sys, typer
loaded_by_typer = set(sys.modules)
atexit.register(lambda: print(*set(sys.modules) - loaded_by_typer))
from lifebayes.cli import main
main()
"""
STUDY = """
distribution: weibull
parameters: {shape: 1.5, scale: 2}
sample_sizes: [20]
methods: [mle, mps]
intervals: [wald]
replicates: 20
"""
NEEDED_BY_NEITHER = (
    "joblib",
    "llvmlite",
    "matplotlib",
    "pandas",
    "rich",
    "scipy.integrate",
    "scipy.optimize",
    "scipy.stats",
    "sympy",
    "lifebayes.auditing",
    "lifebayes.bayes.bayes_rule",
    "lifebayes.regression",
)
NOT_NEEDED = {
    "simulate study.yaml --jobs 1": (
        "scipy.special",
        "lifebayes.bayes.losses",
        "lifebayes.bayes.posterior",
        "lifebayes.bayes.priors",
        "lifebayes.inference.bootstrap",
        "lifebayes.inference.results",
        "lifebayes.io.vocabulary",
        "lifebayes.io.data",
    ),
    "fit data.csv --dist weibull": ("yaml", "lifebayes.simulation"),
}


@pytest.mark.parametrize("command", NOT_NEEDED)
def test_a_classical_job_loads_no_module_that_it_does_not_need(command, tmp_path):
    (tmp_path / "study.yaml").write_text(STUDY)
    (tmp_path / "data.csv").write_text("time\n1\n2\n4\n7\n9\n12\n")
    arguments = [sys.executable, "-c", RUN_AND_LIST_MODULES, *command.split()]
    process = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = set(process.stdout.splitlines()[-1].split())
    assert "numpy" in loaded
    assert not loaded.intersection((*NEEDED_BY_NEITHER, *NOT_NEEDED[command]))
