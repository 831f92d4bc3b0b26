"""`lifebayes describe`."""

from pathlib import Path

import click

from lifebayes.cli.options import PLOT, option
from lifebayes.report.formats import check_plot, output_format


@click.command()
@click.argument("dist")
@click.argument("values", nargs=-1, metavar="[NAME=VALUE]...")
@PLOT
@option(
    "--format", "NAME", "table (default), json, markdown, latex or html.", "form", default="table"
)
def describe(dist: str, values: tuple[str, ...], plot: Path | None, form: str) -> None:
    """Show a distribution's formulas and properties, and check it.

    DIST is a name, a nest of generators, or a YAML file. The parameters' values follow it.
    """
    from lifebayes.api.fit_options import settings
    from lifebayes.cli.streams import print_document
    from lifebayes.distributions import description
    from lifebayes.io.families import load_family
    from lifebayes.report.description import FORMATS, rendered

    form = output_format(form, FORMATS)
    check_plot(plot)
    family, given = load_family(dist)
    stated = settings("describe", values, f"{family.names[0]}=2")
    found = description.describe(family, given | family.checked(stated))
    (print if form == "table" else print_document)(rendered(found, form))
    if plot:
        from lifebayes.report.distribution_plots import curves_figure
        from lifebayes.report.plots import save

        save(curves_figure([found.distribution], family.name), plot)
