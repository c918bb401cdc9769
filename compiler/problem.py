"""A model with values for its parameters: what every engine, study and analysis is given."""

from __future__ import annotations

from typing import NamedTuple

from smod.compiler.driver import Compiler
from smod.compiler.expressions.parameters import Parameter
from smod.compiler.expressions.values import Settings, Values
from smod.compiler.program import Program


class Problem(NamedTuple):
    """Problems that differ only in their settings share a compiler, and so the states that it has explored."""

    compiler: Compiler
    settings: Settings

    def compiled(self) -> tuple[Program, Values]:
        return self.compiler.program(self.settings)

    @property
    def program(self) -> Program:
        return self.compiled()[0]

    @property
    def values(self) -> Values:
        return self.compiled()[1]

    def at(self, changes: Settings) -> Problem:
        """With these settings on top. They are taken as they are: `settings.merged` reads those of a user."""
        return Problem(self.compiler, {**self.settings, **changes})

    def free_decisions(self) -> list[Parameter]:
        program, values = self.compiled()
        return [p for p in program.parameters.values() if p.domain and not values.is_set(p.key)]

    def uncertain_parameters(self) -> list[Parameter]:
        """Those that have a law and are not set, each after those that its law reads."""
        program, values = self.compiled()
        return [p for p in program.parameters.values() if p.law and not values.is_set(p.key)]
