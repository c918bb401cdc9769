"""Solves a state model by a method that its size would not choose. The choices are the fields of `Accuracy`."""

from smod.compiler.driver import silent
from smod.solvers.engines.states.long_run import evaluate
from smod.solvers.numerics.accuracy import Accuracy


def process_of(model):
    return model._problem.compiler.process(model._problem.settings)


def solve(model, names, **method):
    return evaluate(process_of(model), names, Accuracy(None, silent, **method))
