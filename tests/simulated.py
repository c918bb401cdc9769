"""The simulator of a model, for tests that go below the public API."""

from smod.compiler.driver import silent
from smod.solvers.engines.selection import engine_for


def simulate_transient(model, times, seed=0, tolerance=0.01, seconds=60):
    return engine_for(model._problem).simulator(seed).transient(times, tolerance, seconds, silent)
