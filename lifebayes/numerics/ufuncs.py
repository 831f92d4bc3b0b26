"""The functions of scipy.special by name. SciPy imports that package when it is first used."""

import scipy

from lifebayes.numerics.arrays import Array


def scipy_special(name: str, *args: Array | float) -> Array:
    return getattr(scipy.special, name)(*args)
