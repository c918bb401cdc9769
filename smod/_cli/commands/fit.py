"""`smod fit`."""

from pathlib import Path
from typing import Any

import click

from smod._cli import completion, options
from smod._cli.request import Request, command
from smod._files import check_writable, write_atomically
from smod.statelang.errors import InputError
from smod.statelang.vocabulary import FITTED_LAWS


def _column(name: str, help: str) -> options.Option:
    return click.option(f"--{name}", metavar="COLUMN", help=help)


@command
@click.argument("data", shell_complete=completion.failure_logs)
@_column("column", "The times or dates. By default the only numeric column.")
@_column("event", "1, true, yes or F for a failure; 0, false, no or S for a unit that still works.")
@_column("entry", "The age at which each unit came under observation.")
@_column("count", "How many units, or failures, each row stands for.")
@_column("unit", "The system that each row belongs to.")
@options.choice("--law", [*FITTED_LAWS, "all"], "By default the first four are ranked; with --process, weibull.")
@options.choice(
    "--method", ["likelihood", "mean-ranks", "median-ranks"], "Ranks fit a line on Weibull paper.", default="likelihood"
)
@click.option("--location", is_flag=True, help="Give the Weibull law an age before which nothing fails.")
@click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="Test a given law: shape=3.3, scale=2100.")
@options.choice(
    "--process",
    ["renewal", "nhpp", "kijima1", "kijima2", "gamma", "markov"],
    "Fit repairs, wear (gamma) or inspections (markov).",
)
@click.option("--gaps", is_flag=True, help="The times are between failures, not cumulative.")
@click.option("--q-range", type=options.interval, metavar="LOW..HIGH", help="The bounds of Kijima's q (0..1).")
@_column("level", "The wear that was read.")
@click.option("--power-law", is_flag=True, help="Let the wear speed up or slow down with age.")
@_column("state", "The state that was seen.")
@click.option("--down", multiple=True, metavar="STATE", help="A failed state. By default, those never left.")
@click.option("--move", "moves", multiple=True, metavar="'A->B'", help="A move to allow. By default, those seen.")
@options.choice(
    "--dates", ["day-first", "month-first"], "The order in dates such as 01/02/2024, where the data leave it open."
)
@click.option("--start", metavar="DATE|COLUMN", help="When the units were new, where the times are dates.")
@options.choice("--time-unit", ["hours", "days", "weeks", "years"], "What dates are counted in (days).")
@click.option("--confidence", type=float, default=0.95, metavar="LEVEL", help="Of the intervals (0.95).")
@options.seed
@options.table_reading
@options.file("--emit", help="Write a model, with costs to fill in.")
@click.option("--force", is_flag=True, help="Let --emit replace a file that exists.")
@options.json
@options.plot
def fit(request: Request, data: str, emit: Path | None, force: bool, **asked: Any) -> None:
    """Fit a law or a process to failures, wear or inspections.

    DATA is a CSV, TSV or xlsx file, or a bundled log: compressor_log or repairs_log.
    """
    from smod._analyses.fitting import fitting

    if emit:
        if emit.is_file() and Path(data).is_file() and emit.samefile(data):
            raise InputError(
                f"the model would replace {emit}, which holds the data", fix="give another name after --emit"
            )
        check_writable(emit)
        if emit.is_file() and not force:  # it may hold the costs that the user has filled in
            raise InputError(f"{emit} exists already", fix="give another name, or add --force to replace it")
    given: dict[str, Any] = options.pairs(request.settings, "--set")
    result = fitting.fit(data, given=given, **asked)
    if emit:
        write_atomically(emit, result.source)
    ending = f"\n\nWrote {emit}. Fill in its placeholders, then: smod optimize {emit}" if emit else ""
    request.show(result.to_dict() if request.json else f"{result}{ending}", result.warnings)
    request.draw(result)
