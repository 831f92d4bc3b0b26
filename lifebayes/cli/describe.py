"""`lifebayes describe`: the formulas, properties and checks of one distribution."""

from typing import Annotated

from lifebayes.cli import completion, options
from lifebayes.cli.options import argument, output_option
from lifebayes.cli.streams import print_output
from lifebayes.cli.terminal import progress_bar
from lifebayes.report.formats import DISTRIBUTION_PLOTS, checked_plot, output_format

EXAMPLES = options.examples(
    "lifebayes describe weibull shape=1.5 scale=100 --plot weibull.png",
    "lifebayes describe 'transmuted(lomax)' --format latex",
)


def describe(
    dist: Annotated[
        str,
        argument(
            "DIST",
            "A distribution from 'lifebayes list', or a YAML file that defines one.",
            autocompletion=completion.distribution_names,
        ),
    ],
    values: Annotated[
        list[str] | None,
        argument("NAME=VALUE", "The values of the parameters. Default: example values."),
    ] = None,
    plot: options.Plot = None,
    plot_kind: Annotated[
        list[str] | None,
        output_option(
            "KIND",
            f"Draw only this plot, in a style for journals: {', '.join(DISTRIBUTION_PLOTS)}.",
        ),
    ] = None,
    format_name: Annotated[
        str,
        output_option(
            "NAME", "The format: table, json, markdown, latex or html. Default: table.", "--format"
        ),
    ] = "table",
) -> None:
    """Show a distribution's formulas and properties, and check that it is valid."""
    from lifebayes.api.fit_options import by_parameter
    from lifebayes.distributions import description
    from lifebayes.io.families import load_family
    from lifebayes.report.description import FORMATS, render_description

    format_name = output_format(format_name, FORMATS)
    kinds = checked_plot(plot, plot_kind, DISTRIBUTION_PLOTS)
    with progress_bar("computing the properties"):
        family, values_in_name = load_family(dist)
        stated_values = by_parameter("describe", values, f"{family.names[0]}=2")
        described = description.describe(family, values_in_name | family.checked(stated_values))
        text = render_description(described, format_name)
    print_output(text, format_name)
    if not plot:
        return
    with progress_bar("drawing"):
        from lifebayes.report.distribution_plots import curves_figure, distribution_figure
        from lifebayes.report.plots import save

        if kinds:
            save(distribution_figure([described.distribution], kinds), plot)
        else:
            save(curves_figure([described.distribution], family.name), plot)
