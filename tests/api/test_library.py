"""The package as a guest in another program: its public names, and what importing it changes."""

import inspect
import re
import subprocess
import sys
from importlib.resources import files

import pytest

import lifebayes

PUBLIC = {name: getattr(lifebayes, name) for name in lifebayes.__all__}
METHODS = {
    f"{name}.{attribute}": member
    for name, public in PUBLIC.items()
    if inspect.isclass(public)
    for attribute, member in vars(public).items()
    if inspect.isfunction(member) and not attribute.startswith("_")
}
FUNCTIONS = {name: public for name, public in PUBLIC.items() if inspect.isfunction(public)}


def documented_arguments(function):
    """The names before the colons of a NumPy-style docstring."""
    headings = re.findall(r"^([\w*, ]+?)(?: : .*)?$", inspect.getdoc(function), re.MULTILINE)
    return {name.strip("* ") for heading in headings for name in heading.split(",")}


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_a_docstring_explains_every_argument(name):
    function = (FUNCTIONS | METHODS)[name]
    assert set(inspect.signature(function).parameters) - {"self"} <= documented_arguments(function)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_an_example(name):
    assert ">>> " in PUBLIC[name].__doc__  # pytest runs the examples as doctests.


def test_the_package_declares_its_types():
    assert files("lifebayes").joinpath("py.typed").is_file()


@pytest.mark.slow
def test_a_fit_leaves_the_host_process_as_it_was():
    code = """
import gc, os, tracemalloc, warnings
import numpy
state = lambda: (dict(os.environ), gc.get_threshold(), numpy.geterr())
before = state()
tracemalloc.start()
import lifebayes.numerics.arrays
assert tracemalloc.get_traced_memory()[1] < 10e6
tracemalloc.stop()
lifebayes.fit([1, 2, 4, 7], "gamma", resamples=0)
import scipy.special
with scipy.special.errstate(all="ignore"):
    assert state() == before
"""
    subprocess.run([sys.executable, "-c", code], check=True)
