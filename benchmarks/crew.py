"""`crew` built and solved, against Storm with the fastest of its settings that is accurate."""

from collections.abc import Iterator
from functools import partial

import stormpy
from stormpy import environments

import smod
from benchmarks.storm import storm_program
from benchmarks.timing import Comparison, best_times, within

UNITS = 18
ACCURACY = 1e-6


def prism_text(units: int) -> str:
    lines = ["ctmc", "module crew", *(f"  ok{i} : bool init true;" for i in range(1, units + 1))]
    for i in range(1, units + 1):
        served = " & ".join([f"!ok{i}", *(f"ok{j}" for j in range(1, i))])
        lines.append(f"  [] ok{i} -> {i}/1000 : (ok{i}'=false);")
        lines.append(f"  [] {served} -> {1 + (i - 1) % 3}/10 : (ok{i}'=true);")
    failed = " + ".join(f"(ok{i} ? 0 : 1)" for i in range(1, units + 1))
    return "\n".join([*lines, "endmodule", f'label "down" = {failed} > 2;'])


def storm_settings() -> Iterator[tuple[str, stormpy.Environment]]:
    """Storm's unsound settings, which are its fast ones."""
    solvers, methods = environments.EquationSolverType, environments.NativeLinearEquationSolverMethod
    for solver in (solvers.GMMXX, solvers.EIGEN, solvers.TOPOLOGICAL):
        environment = stormpy.Environment()
        environment.solver().set_linear_equation_solver_type(solver)
        yield solver.name.lower(), environment
    for method in (methods.GAUSS_SEIDEL, methods.SOR, methods.POWER):
        environment = stormpy.Environment()
        environment.solver().set_linear_equation_solver_type(solvers.NATIVE)
        environment.solver().native().method = method
        yield method.name.lower(), environment


def compare() -> Iterator[Comparison]:
    program = storm_program(prism_text(UNITS))
    query = stormpy.parse_properties('LRA=? ["down"]', program)[0]
    (own, exact), (building, model) = best_times(
        lambda: smod.load("crew", n=UNITS).solve("unavailability").unavailability,
        lambda: stormpy.build_model(program, query),
        repeats=3,
    )

    def solve(environment: stormpy.Environment) -> float:
        result = stormpy.model_checking(model, query, only_initial_states=True, environment=environment)
        return float(result.get_value(model.initial_states[0]))

    runs = [(name, within(20 * own, partial(solve, environment))) for name, environment in storm_settings()]
    solving, name = min((run[0], name) for name, run in runs if run and abs(run[1] / exact - 1) <= ACCURACY)
    remark = f"Storm builds in {building:.2g} s and solves in {solving:.2g} s"
    job = f"`crew`, n = {UNITS} ({2**UNITS:,} states)"
    yield Comparison(job, f"Storm {stormpy.__version__}, {name}", own, building + solving, remark)
