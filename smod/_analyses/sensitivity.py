"""The parameters of a model, ranked by their effect on a measure."""

from smod._analyses.computing import computing
from smod._analyses.problems import accuracy_of, measure_names
from smod._results.studies import Elasticity, Sensitivity
from smod.compiler.problem import Problem
from smod.solvers.studies.sensitivity import default_measure, elasticities


@computing()
def sensitivity(problem: Problem, measure: str | None, tolerance: float | None) -> Sensitivity:
    program, values = problem.compiled()
    name = measure_names(problem, [measure or default_measure(program)])[0]
    slopes = elasticities(problem, name, accuracy_of(problem, tolerance))
    ranking = []
    for key, slope in slopes.elasticities.items():
        value = float(values.parameter(key))  # type: ignore[arg-type]  # a law has no elasticity
        derivative = slope.value * slopes.measure / value
        ranking.append(Elasticity(key, value, slope.value, derivative, slope.error, slope.one_sided))
    # Rounded, so that equal effects stay in the order of the model.
    ranking.sort(key=lambda entry: -float(f"{abs(entry.elasticity):.6g}"))
    return Sensitivity(name, slopes.measure, tuple(ranking), slopes.without)
