"""The list of commands. It uses click itself: typer adds a third to the time of a small solve."""

import click

from smod._cli.commands import examples, fit, simulate, solving, studies, sweep, validate, writing
from smod._version import VERSION


@click.group(
    commands=[
        solving.check,
        solving.solve,
        solving.optimize,
        simulate.simulate,
        sweep.sweep,
        studies.group,
        studies.breakeven,
        studies.transient,
        studies.formula,
        fit.fit,
        validate.validate,
        writing.graph,
        writing.report,
        writing.export,
        examples.examples,
    ],
    epilog="MODEL is a .smod file or the name of a bundled model. Start with: smod examples",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(VERSION, message="smod %(version)s", help="Print the version.")
def smod() -> None:
    """Availability, cost and the best maintenance policy of a system written in a .smod file."""
