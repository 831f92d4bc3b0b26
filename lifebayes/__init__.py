"""Fit lifetime distributions, study their estimators by simulation, and audit printed tables.

The names in `__all__` are the public API. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lifebayes.errors import DataWarning, InputError
from lifebayes.version import __version__ as __version__

if TYPE_CHECKING:
    from lifebayes.api.audit import AuditResult, audit
    from lifebayes.api.distribution import distribution
    from lifebayes.api.fit import fit
    from lifebayes.api.fit_result import FitResult
    from lifebayes.api.simulate import StudyResult, simulate
    from lifebayes.distributions.frozen import Distribution
    from lifebayes.inference.results import Estimate, Fit

__all__ = [
    "AuditResult",
    "DataWarning",
    "Distribution",
    "Estimate",
    "Fit",
    "FitResult",
    "InputError",
    "StudyResult",
    "audit",
    "distribution",
    "fit",
    "simulate",
]

# These names are imported on first use, so that `lifebayes --help` does not wait for NumPy.
_MODULE_OF = {
    "AuditResult": "api.audit",
    "Distribution": "distributions.frozen",
    "Estimate": "inference.results",
    "Fit": "inference.results",
    "FitResult": "api.fit_result",
    "StudyResult": "api.simulate",
    "audit": "api.audit",
    "distribution": "api.distribution",
    "fit": "api.fit",
    "simulate": "api.simulate",
}


def __getattr__(name: str) -> Any:
    if name in _MODULE_OF:
        return getattr(import_module(f"lifebayes.{_MODULE_OF[name]}"), name)
    raise AttributeError(f"module 'lifebayes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
