"""`lifebayes.distribution`: one distribution at given parameter values."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lifebayes.distributions.checks import validated_values
from lifebayes.distributions.frozen import Distribution
from lifebayes.io.families import load_family


def distribution(dist: str | Path | Mapping[str, Any], /, **parameters: float) -> Distribution:
    """Return a distribution at given parameter values, with SciPy's method names.

    Parameters
    ----------
    dist : str, Path or mapping
        A name from `lifebayes list`, generators applied to one, as in "transmuted(weibull)", a
        YAML file that defines a distribution, or the mapping that such a file holds.
    **parameters : float
        The value of each parameter. Write `lambda_` for a parameter named lambda.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> import lifebayes
    >>> float(lifebayes.distribution("ire", theta=1.5, lambda_=4.5).sf(0.2).round(4))
    0.5054
    """
    family, given = load_family(dist)
    return Distribution(family, validated_values(family, given | family.checked(parameters)))
