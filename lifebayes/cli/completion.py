"""Shell completion of the values of options. Each function runs only when Tab is pressed."""

from collections.abc import Iterable

from lifebayes.inference.methods import BAYES, CLASSICAL, INTERVALS
from lifebayes.papers import PAPERS


def starting_with(prefix: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if name.startswith(prefix)]


def distribution_names(incomplete: str) -> list[str]:
    """Complete the name of a built-in distribution, an alias or a generator.

    After a generator's name and an underscore, the names of the families are offered.
    """
    from lifebayes.distributions.catalogue import ALIASES, CATALOGUE
    from lifebayes.distributions.generators import ARGUMENTS
    from lifebayes.distributions.resolve import PREFIX_GENERATORS
    from lifebayes.names import MISLEADING_COMPOUNDS

    compounds = [
        f"{generator}_{family}"
        for generator in PREFIX_GENERATORS
        for family in CATALOGUE
        if incomplete.startswith(f"{generator}_")
        and f"{generator}({family})" not in MISLEADING_COMPOUNDS
    ]
    return starting_with(incomplete, dict.fromkeys([*CATALOGUE, *ALIASES, *ARGUMENTS, *compounds]))


def method_names(incomplete: str) -> list[str]:
    return starting_with(incomplete, [*CLASSICAL, *BAYES])


def interval_names(incomplete: str) -> list[str]:
    return starting_with(incomplete, INTERVALS)


def paper_names(incomplete: str) -> list[str]:
    return starting_with(incomplete, PAPERS)
