"""The cost-reliability front of a mission."""

from smod._analyses.computing import computing
from smod._analyses.problems import accuracy_of, warnings_of
from smod._results.front import Front, FrontPlan
from smod.compiler.problem import Problem
from smod.solvers.engines.selection import engine_for


@computing()
def front(problem: Problem) -> Front:
    engine = engine_for(problem)
    plans, complete, notes = engine.front(accuracy_of(problem, None))
    return Front(tuple(FrontPlan(*plan) for plan in plans), complete, notes, warnings_of(engine))
