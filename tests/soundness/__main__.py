"""The long run: see docs/soundness.md."""

import functools
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import click

from .checks import FINDINGS, Outcome
from .trials import KINDS, SECONDS, trial


def table(trials):
    def row(name, group):
        counts = Counter(each.outcome for each in group)
        return [name, len(group), *(counts[outcome] for outcome in Outcome), round(sum(each.seconds for each in group))]

    heading = ["Kind", "Models", *(outcome.value.capitalize() for outcome in Outcome), "Seconds"]
    kinds = dict.fromkeys(each.kind for each in trials)
    rows = [row(f"`{kind}`", [each for each in trials if each.kind == kind]) for kind in kinds]
    rows = [heading, ["---"] * len(heading), *rows, row("All", trials)]
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in rows)


def _kinds(context, option, text):
    return [click.Choice(list(KINDS)).convert(kind, option, context) for kind in text.split(",")]


@click.command(context_settings={"show_default": True})
@click.option("--count", type=click.IntRange(1), default=2000, help="Models in all. The kinds take turns.")
@click.option("--first", default=0, help="The first seed of each kind.")
@click.option("--kinds", default=",".join(KINDS), callback=_kinds, help="Separated by commas.")
@click.option("--jobs", type=click.IntRange(1), default=1, help="Processes.")
@click.option("--seconds", type=click.FloatRange(0.01), default=SECONDS, help="Processor time for each check.")
@click.option("--verbose", is_flag=True, help="Say why a model was refused, inconclusive or out of time.")
def main(count, first, kinds, jobs, seconds, verbose):
    """Checks generated models, prints each finding and the counts, and exits with 1 on a finding."""
    turns = [kinds[number % len(kinds)] for number in range(count)]
    seeds = [first + number // len(kinds) for number in range(count)]
    trials = []
    with ProcessPoolExecutor(jobs) as pool:
        for each in (pool.map if jobs > 1 else map)(functools.partial(trial, seconds=seconds), turns, seeds):
            trials.append(each)
            if each.outcome in FINDINGS or (verbose and count == 1):
                click.echo(each.report())
            elif verbose and each.outcome != Outcome.AGREES:
                click.echo(f"{each.outcome.value}: {each.kind}, seed {each.seed}: {each.detail}")
    click.echo(table(trials))
    sys.exit(any(each.outcome in FINDINGS for each in trials))


if __name__ == "__main__":
    main()
