"""The functions of scipy.special, without the wait for its import.

Importing that package takes as long as a small fit. Five sixths of the time go on support for
other array libraries, so its compiled functions are loaded alone where that can be done safely.
"""

import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module, util
from typing import Any

from lifebayes.numerics.arrays import Array

_PACKAGE = "scipy.special"


@cache
def _compiled() -> Any:
    """They need their package to be listed, so an empty one stands in for a moment."""
    strangers = [t for t in threading.enumerate() if not t.name.startswith("lifebayes")]
    if _PACKAGE not in sys.modules and len(strangers) == 1:  # so no other thread can meet it
        spec = util.find_spec(_PACKAGE)
        assert spec is not None
        sys.modules[_PACKAGE] = util.module_from_spec(spec)
        try:
            with suppress(ImportError, AttributeError):  # another SciPy may be laid out otherwise
                return import_module(f"{_PACKAGE}._ufuncs")
        finally:
            del sys.modules[_PACKAGE]
    return None


@cache
def _function(name: str) -> Any:
    return getattr(_compiled(), name, None) or getattr(import_module(_PACKAGE), name)


def scipy_special(name: str, *args: Array | float) -> Array:
    return _function(name)(*args)


def hurwitz_zeta(s: float, a: Array) -> Array:
    return (getattr(_compiled(), "_zeta", None) or _function("zeta"))(s, a)
