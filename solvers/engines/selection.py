"""The model picks the solver: the one place in which its kind decides."""

import contextlib
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import cast

from smod.compiler.driver import Compiler
from smod.compiler.expressions.values import Settings, Values
from smod.compiler.program import Program
from smod.solvers.answer import Evaluation, Solver
from smod.solvers.engines.overflow import Watch
from smod.solvers.engines.states import rewards
from smod.solvers.engines.states.long_run import evaluate
from smod.solvers.numerics.accuracy import Accuracy
from smod.solvers.refusals import StandstillError


def solver_of(program: Program) -> Solver | None:
    """None for a model of discrete states, which goes through a process."""
    return (
        None if program.kind == "states" else cast(Solver, import_module(f"smod.solvers.engines.{program.kind}.solver"))
    )


def measure_names(program: Program) -> list[str]:
    return (solver_of(program) or rewards).measure_names(program)


def solve(
    compiler: Compiler, settings: Settings, names: Sequence[str], accuracy: Accuracy, *, prevention: bool = True
) -> Evaluation:
    program, values = compiler.program(settings)
    watch = Watch(program, values)
    with watch.on(), _placing_standstills(program, values):
        if solver := solver_of(program):
            found = solver.evaluate(program if prevention else program.without_prevention(), values, names, accuracy)
        else:
            found = evaluate(compiler.process(settings, prevention=prevention, lumped=True), names, accuracy)
    return watch.reviewed(found)


@contextlib.contextmanager
def _placing_standstills(program: Program, values: Values) -> Iterator[None]:
    """A solver sees only nodes. Blames an age limit of 0, or else the first work that has no duration."""
    try:
        yield
    except StandstillError as error:
        works = [rule for rule in program.rules if rule.kind in ("corrective", "preventive", "age")]
        ages = [time for rule in works if rule.law and (time := rule.law.arguments.get("time"))]
        spans = [age.span for age in ages if not age.reads_state and not values.has_laws and values.scalar(age) == 0]
        spans += [rule.span for rule in works if not rule.duration]
        raise StandstillError(error.cause, next(filter(None, spans), None), error.fix) from None
