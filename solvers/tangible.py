"""The Markov chain that an export writes: the states in which time passes, with their rewards."""

from collections.abc import Mapping
from typing import NamedTuple

import scipy.sparse

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.process import Process
from smod.compiler.program import Program

ACTIVITIES = ("up", "down", "corrective", "preventive", "age")  # the last three are maintenance
_RATES = ("cost_rate", "failure_rate", "preventive_rate", "corrective_rate", "inspection_rate")


class TangibleChain(NamedTuple):
    """Its states are sorted by activity. Several stand for one of the process if their clocks differ."""

    process: Process
    rates: scipy.sparse.csr_array  # with no diagonal
    initial: Floats
    states: Indices  # of the process
    activities: Indices  # places in ACTIVITIES
    stages: Indices  # from 1 under a law of several stages, else 0
    rewards: Mapping[str, Floats]  # per unit of time, so that the long-run mean of each is that measure

    def generator(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(self.rates - scipy.sparse.diags_array(self.rates.sum(axis=1)))


def reward_names(program: Program) -> list[str]:
    return [*_RATES, *program.measures, *(f"rate({label})" for label in program.labels)]
