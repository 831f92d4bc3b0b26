"""Shell completion of the values of options. Each function runs only when Tab is pressed."""

from collections.abc import Iterable

from lifebayes.inference.methods import BAYES, CLASSICAL, INTERVALS
from lifebayes.papers import PAPERS


def starting_with(prefix: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if name.startswith(prefix)]


def distribution_names(incomplete: str) -> list[str]:
    """Complete the name of a built-in distribution, one of its aliases, or a generator."""
    from lifebayes.distributions.catalogue import ALIASES, CATALOGUE
    from lifebayes.distributions.generators import ARGUMENTS

    return starting_with(incomplete, [*CATALOGUE, *ALIASES, *ARGUMENTS])


def method_names(incomplete: str) -> list[str]:
    return starting_with(incomplete, [*CLASSICAL, *BAYES])


def interval_names(incomplete: str) -> list[str]:
    return starting_with(incomplete, INTERVALS)


def paper_names(incomplete: str) -> list[str]:
    return starting_with(incomplete, PAPERS)
