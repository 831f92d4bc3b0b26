"""`lifebayes list`: every name that the other commands accept, and the bundled files."""

from collections.abc import Iterable

from lifebayes.cli.options import examples

EXAMPLES = examples("lifebayes list", "lifebayes list | grep -i weibull")


def _calls(entries: Iterable[tuple[str, Iterable[str]]]) -> list[str]:
    """Write each (name, arguments) as it is called, for example `linex(c)`."""
    return [f"{name}({','.join(args)})" if args else name for name, args in entries]


def list_choices() -> None:
    """List the distributions, methods, priors, losses, other choices and bundled files."""
    from lifebayes.bayes.losses.catalogue import SPELLINGS
    from lifebayes.bayes.priors.families import PRIOR_FAMILIES
    from lifebayes.distributions.catalogue import ALIASES, CATALOGUE
    from lifebayes.distributions.generators import ARGUMENTS
    from lifebayes.distributions.prediction import PREDICTION_TARGETS
    from lifebayes.distributions.targets import FUNCTIONALS
    from lifebayes.inference.methods import BAYES, CLASSICAL, INTERVALS
    from lifebayes.io.files import bundled
    from lifebayes.report.table import Table, plain_headings
    from lifebayes.report.writers import as_text, wrapped
    from lifebayes.samples.parse_scheme import SCHEMES
    from lifebayes.simulation.measures import MEASURES

    rows = [
        [
            name,
            ", ".join(entry.parameters.split()),
            ", ".join(a for a in ALIASES if ALIASES[a] == name),
        ]
        for name, entry in CATALOGUE.items()
    ]
    print(
        as_text(Table("Distributions", plain_headings("name", "parameters", "alias"), rows), "  ")
    )
    priors = _calls((name, prior.names) for name, prior in PRIOR_FAMILIES.items())
    choices = {
        "Generators": _calls(ARGUMENTS.items()),
        "Classical methods": CLASSICAL,
        "Bayes methods": BAYES,
        "Priors": [
            *priors,
            "jeffreys",
            "discrete_gamma(...)",
            "or a distribution such as gamma(2,1)",
            "gamma(mean=2,variance=0.5)",
            "gamma(2,uniform(0,5))",
        ],
        "Losses": [*_calls(SPELLINGS.items()), "or a formula in t and d"],
        "Targets": ["each parameter", *FUNCTIONALS],
        "Predictions": [*_calls(PREDICTION_TARGETS.items()), "forecast(t)"],
        "Intervals": INTERVALS,
        "Sampling": [*_calls(SCHEMES.items()), "progressive(failures=m,removals=binomial(p))"],
        "Measures": MEASURES,
    }
    for kind, names in choices.items():
        print(wrapped(f"{kind}: {', '.join(names)}"))
    print("\nBundled files, which these paths reach from any folder")
    for top, pattern in (("configs", "*/*.yaml"), ("data", "*/*.csv")):
        for path in sorted(bundled(top).glob(pattern)):
            print(f"  {path.relative_to(bundled()).as_posix()}")
