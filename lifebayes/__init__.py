"""Lifetime distributions: fit them, study their estimators, audit printed tables.

The names in `__all__` are the public API. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lifebayes.errors import InputError
from lifebayes.version import __version__ as __version__

if TYPE_CHECKING:
    from lifebayes.api.audit import audit
    from lifebayes.api.distribution import distribution
    from lifebayes.api.fit import fit
    from lifebayes.api.simulate import simulate

__all__ = ["InputError", "audit", "distribution", "fit", "simulate"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `lifebayes --help` does not wait for NumPy.
    if name in __all__:
        return getattr(import_module(f"lifebayes.api.{name}"), name)
    raise AttributeError(f"module 'lifebayes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
