"""Expressions are freed when they are no longer used, and LLVM is optional."""

import gc
import json
import subprocess
import sys
import weakref

import pytest

import lifebayes
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import symbol
from lifebayes.expr.lazy_branch import where_lazy


def test_a_formula_and_its_derivatives_are_freed():
    x, a = symbol("x", per_observation=True), symbol("a")
    inner = fn.exp(1.2345 * a * x)
    formula = where_lazy(x - 1, inner, fn.SIN(inner))
    watched = [weakref.ref(node) for node in (inner, formula, formula.diff(a).diff(a))]
    assert fn.exp(1.2345 * a * x) is inner
    del inner, formula
    gc.collect()
    assert [node() for node in watched] == [None] * 3


STUDY = {
    "distribution": "exponentiated(weibull)",
    "parameters": {"shape": 1.5, "scale": 1, "a": 2},
    "sample_sizes": [200],
    "replicates": 30,
}
FAULTS = {
    "missing": "sys.modules['llvmlite'] = None",
    "cannot load": "import llvmlite.binding as llvm; del llvm.initialize_native_target",
    "cannot compile a loop": (
        "import llvmlite.binding as llvm; parse = llvm.parse_assembly; "
        "llvm.parse_assembly = lambda text: parse(text.replace('fadd', 'unknown'))"
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_study_runs_on_numpy_if_llvm_fails_and_says_so_once(fault):
    if fault != "missing":
        pytest.importorskip("llvmlite")
    program = (
        f"import json, sys; {FAULTS[fault]}; import lifebayes\n"
        f"for _ in range(2): result = lifebayes.simulate({STUDY}, jobs=1)\n"
        "print(json.dumps([row['value'] for row in result.summary]))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("llvmlite cannot be used") == 1 and "Traceback" not in done.stderr
    compiled = [row["value"] for row in lifebayes.simulate(STUDY, jobs=1).summary]
    assert json.loads(done.stdout) == pytest.approx(compiled, rel=1e-5)
