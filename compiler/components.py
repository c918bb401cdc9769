"""The parts of a program that are no states: continuous wear, components and missions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

from smod.compiler.expressions.terms import Term
from smod.statelang.source import Span

if TYPE_CHECKING:
    from smod.compiler.expressions.law_terms import LawTerm

# In a `variable` term or an assignment, these numbers stand beside those of the discrete variables.
AGE = -1
FIRST_WEAR = -2  # the next ones count down


class GammaProcess(NamedTuple):
    """The arguments are `mean` and `variance`, or `shape` and `scale`. All but `scale` are per unit of time."""

    name: str
    arguments: Mapping[str, Term]
    span: Span


class Repair(NamedTuple):
    probability: Term
    effect: Literal["perfect", "minimal", "kijima1", "kijima2"]
    kept: Term  # the q of Kijima: 0 for a perfect repair and 1 for a minimal one
    cost: Term
    duration: LawTerm | None
    span: Span


class Planned(NamedTuple):
    """A `replace` or `service` line."""

    trigger: Literal["age", "every", "failure", "after", "hazard"]
    values: tuple[Term, ...]  # one, but for a service `after` a list of intervals
    cost: Term
    duration: LawTerm | None
    hazard_factor: Term
    span: Span


class Component(NamedTuple):
    name: str
    life: LawTerm
    repairs: tuple[Repair, ...]  # the branches of its `repair` line; without one, a free and perfect repair
    replacements: tuple[Planned, ...]
    services: tuple[Planned, ...]
    span: Span


class Action(NamedTuple):
    name: str
    keeps: Term
    cost: Term
    duration: LawTerm | None
    span: Span


class Part(NamedTuple):
    """A component on a mission."""

    name: str
    wear: GammaProcess
    fails_at: Term
    level: Term
    age: Term
    actions: tuple[Action, ...]
    span: Span


class Structure(NamedTuple):
    """It works while `needed` of its members do. A number is a place among the mission's parts."""

    needed: int
    members: tuple[Structure | int, ...]
    span: Span


class Mission(NamedTuple):
    parts: tuple[Part, ...]
    structure: Structure
    length: Term
    span: Span
