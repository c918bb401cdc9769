"""The plant of `simulator.ComponentSimulator`."""

from smod.compiler.expressions.values import Values
from smod.compiler.plant import compile_plant
from smod.compiler.program import Program
from smod.solvers.simulation.budget import Budget
from smod.solvers.simulation.units.running import PlantRunner


class Plant(PlantRunner):
    def __init__(self, program: Program, values: Values, budget: Budget) -> None:
        super().__init__(compile_plant(program, values), budget)
