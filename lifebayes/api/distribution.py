"""`lifebayes.distribution`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lifebayes.distributions.checks import sound_values
from lifebayes.distributions.frozen import Distribution
from lifebayes.io.families import load_family


def distribution(dist: str | Path | Mapping[str, Any], /, **parameters: float) -> Distribution:
    """A distribution at given parameter values, with SciPy's method names.

    `dist` is a name, a nest of generators, a YAML file, or the mapping that such a file holds.

    >>> float(distribution("ire", theta=1.5, lambda_=4.5).sf(0.2).round(4))
    0.5055
    """
    family, given = load_family(dist)
    return Distribution(family, sound_values(family, given | family.checked(parameters)))
