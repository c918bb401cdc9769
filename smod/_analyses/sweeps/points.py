"""Solves the points of a sweep, here or on workers, but for those that a journal already holds."""

from __future__ import annotations

import contextlib
import functools
import logging
import os
from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from smod._parallel.pool import Pool
from smod._parallel.spreading import each
from smod._results.solution import Optimum
from smod._version import VERSION
from smod.compiler.expressions.values import Settings
from smod.solvers.engines.selection import engine_for
from smod.solvers.search.trials import measures_read
from smod.statelang.errors import NoAnswerError, SmodError

if TYPE_CHECKING:
    from smod._model import Model


class Question(NamedTuple):
    """What is asked at every point."""

    measures: Sequence[str]  # none for the usual ones
    optimize: bool
    tolerance: float | None


class Answer(NamedTuple):
    """Of plain values only, so that it comes back from JSON as it was."""

    measures: Mapping[str, float]
    decisions: Mapping[str, Any]
    elements: Mapping[str, float | None]
    error: float | None
    notes: Sequence[str]
    warnings: Sequence[str]


def answers(
    model: Model,
    points: Sequence[Settings],
    question: Question,
    pool: Pool | None,
    journal: str | os.PathLike[str] | None,
) -> Generator[tuple[int, Answer | SmodError]]:
    """Each point's position and outcome, as they finish."""
    if journal is None:
        for position, found, _ in _solved(model, points, range(len(points)), question, pool):
            yield position, found
        return
    from smod._parallel.journal import Journal, digest

    checked = model._compiler.checked
    study = digest(VERSION, checked.tree.source.text, checked.down, model._compiler.max_states, question)
    keys = [digest(study, settings) for settings in points]
    with contextlib.closing(Journal(journal)) as book:
        missing = [position for position, key in enumerate(keys) if key not in book.entries]
        if book.entries:
            kept = f"kept {len(points) - len(missing):,} of {len(points):,} rows from {book.path}"
            reason = ": it is of another model, other options or another version" * (len(missing) == len(points))
            logging.getLogger("smod").warning(kept + reason)
        for position, key in enumerate(keys):
            if entry := book.entries.get(key):
                yield position, NoAnswerError(entry["failure"]) if "failure" in entry else Answer(**entry)
        for position, found, accidental in _solved(model, points, missing, question, pool):
            if isinstance(found, Answer):
                book.add(keys[position], found._asdict())
            elif isinstance(found, NoAnswerError) and not accidental:
                book.add(keys[position], {"failure": found.cause})
            yield position, found


def _solved(
    model: Model, points: Sequence[Settings], positions: Sequence[int], question: Question, pool: Pool | None
) -> Iterator[tuple[int, Answer | SmodError, bool]]:
    report, done = model._compiler.progress, len(points) - len(positions)

    def count() -> str:
        return f"point {min(done + 1, len(points)):,} of {len(points):,}"

    counted = model.with_options(progress=lambda text: report(f"{count()}: {text}"))
    report(count())
    for index, attempt in each(functools.partial(_answer, counted, question), [points[p] for p in positions], pool):
        done += 1
        report(count())
        yield positions[index], *attempt


def _answer(model: Model, question: Question, settings: Settings) -> Answer:
    point = type(model)(model._compiler, settings)
    names = point._measures(question.measures or headline(point))
    found = (
        point._optimize(names, question.tolerance, with_baseline=False)
        if question.optimize
        else point.solve(names, tolerance=question.tolerance)
    )
    values = {
        **found.measures,
        **{f"cost({part})": value for part, value in found.cost_breakdown.items()},
        **{f"rate({label})": value for label, value in found.event_rates.items()},
    }
    decisions, elements = (found.decisions, found._elements) if isinstance(found, Optimum) else ({}, {})
    return Answer({name: values[name] for name in names}, decisions, elements, found.error, found.notes, found.warnings)


def headline(model: Model) -> list[str]:
    """The objective's measures, then those that the model gives cause for."""
    program, _ = model._compiler.program(model._settings)
    goals = [program.objective.term] if program.objective else []
    bounded = [side for constraint in program.constraints for side in (constraint.smaller, constraint.larger)]
    usual = list(engine_for(model._problem).describe().headline)
    usual = [name for name in usual if name in model._compiler.checked.measures]
    return [*measures_read(*goals), *usual, *measures_read(*bounded), *program.measures]
