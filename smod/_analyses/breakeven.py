"""The value of a parameter at which an optimised model stops beating another."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from smod._analyses import solution as _reporting
from smod._analyses.rounds import Round, Rounds
from smod._output.plots.panels import Panel, Plottable
from smod._output.text.documents import Block, Displayed
from smod._output.text.numbers import decision, readable, strict
from smod._output.text.tables import Table
from smod._recipes import Recipe
from smod.compiler.expressions import terms
from smod.compiler.expressions.values import Values
from smod.compiler.program import Goal
from smod.compiler.settings import canonical_key
from smod.solvers.answer import Evaluation
from smod.solvers.engines.selection import engine_for
from smod.solvers.search.trials import measures_read, measures_scored, scored
from smod.solvers.studies.breakeven import PRECISION, NoCrossingError, crossing
from smod.solvers.studies.optimum import Best, optimize
from smod.statelang.errors import InputError, NoAnswerError

if TYPE_CHECKING:
    from smod._model import Model


@dataclass(frozen=True, repr=False, eq=False)
class Breakeven(Displayed, Plottable):
    """At `value` the gain equals the margin. For a whole number, it is the last value that still wins."""

    parameter: str
    value: float
    wins: str  # "below" or "above" that value
    margin: float
    measure: str  # the objective; a gain in availability is taken on the unavailability
    objective: float
    against: str
    other_objective: float
    decisions: Mapping[str, Any]  # the best ones at that value
    error: float  # of `value`, relative
    _rounds: Rounds

    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = strict({name: value for name, value in vars(self).items() if name[0] != "_"})
        return found

    def _panels(self) -> list[Panel]:
        from smod._output.plots.solutions.breakeven import panels

        return panels(self)

    def _blocks(self) -> list[Block]:
        side = {"below": "up to", "above": "down to"}[self.wins]
        claim = f"The best policy beats {self.against} by {100 * self.margin:g} % or more"
        rows = [["best policy", self.objective], [self.against, self.other_objective]]
        chosen = ", ".join(f"{name} = {decision(value)}" for name, value in self.decisions.items())
        return [
            f"{claim} {side} {self.parameter} = {readable(self.value, 4)}.",
            Table(["at that value", self.measure], rows),
            *([f"The best policy there: {chosen}."] if chosen else []),
        ]


def breakeven(
    model: Model,
    parameter: str,
    against: Model | None,
    margin: float,
    between: tuple[float, float] | None,
    tolerance: float | None,
) -> Breakeven:
    key = canonical_key(parameter)
    if against is not None and not isinstance(against, type(model)):
        raise InputError(f"the rival is a {type(against).__name__}, not a model", fix="read it with smod.load first")
    if isinstance(margin, str) or not 0 <= margin < 1:
        raise InputError(f"the margin is {margin!r}", fix="give a share from 0 to 1, such as 0.001 for 0.1 %")
    if between and (isinstance(between, str) or not -math.inf < between[0] < between[1] < math.inf):
        raise InputError(f"{between!r} is no range to search", fix="give two finite numbers, from low to high")
    if against is None and model._compiler.checked.tree.source.prism:
        raise InputError("a PRISM model has no preventive work to leave out", fix="name a rival with --against MODEL")
    contest = Contest(model, key, against, tolerance)
    name = against.name if against else "no preventive work"
    start, whole = contest.start()
    try:
        value, gains_below = crossing(lambda value: contest.round(value).gain - margin, start, between, whole)
    except NoCrossingError as error:
        verdict = f"{'beats' if error.gains else 'does not beat'} {name} by {100 * margin:g} %"
        tried = f"value of {key} tried, from {error.low:.4g} to {error.high:.4g}"
        cause = f"the best policy {verdict} at {'every' if error.gains else 'any'} {tried}"
        raise NoAnswerError(cause, fix="choose another parameter or margin, or give a range with --between") from None
    best, _ = contest.results(value)
    other_objective = contest.round(value).other_objective
    own = Recipe(model._compiler, model._settings)
    rival = Recipe(against._compiler, against._settings) if against else None
    return Breakeven(
        key,
        int(value) if whole else value,
        "below" if gains_below else "above",
        margin,
        contest.goal.span.text.split(None, 1)[-1],
        best.objective,
        name,
        other_objective,
        _reporting.optimum(best, [], {}, []).decisions,
        0.0 if whole else PRECISION,
        Rounds(own, rival, tolerance, tuple(contest.played.values()), start, between),
    )


class Contest:
    def __init__(self, model: Model, key: str, against: Model | None, tolerance: float | None) -> None:
        self._model, self._key, self._against = model, key, against
        self._accuracy = model._accuracy(tolerance)
        self._owners = [rival for rival in (model, against) if rival and rival._declares(key)]
        if not self._owners:
            model._compiler.check_names({key: 0})
        self.goal, self.other_goal = goal_of(model), goal_of(against or model)
        aims = [(goal.maximize, measures_read(goal.term)) for goal in (self.goal, self.other_goal)]
        if aims[0] != aims[1]:
            fix = f"give it the same objective: {self.goal.span.text}"
            raise InputError("the two models have different objectives", self.other_goal.span, fix)
        if engine_for(model._problem).describe().chooses_actions and not against:
            raise InputError("a mission has no preventive work to do without", fix="name a rival with --against")
        self.played: dict[float, Round] = {}
        self.results = functools.cache(self._results)

    def start(self) -> tuple[float, bool]:
        """The parameter's value now, and whether it must be a whole number."""
        owner = self._owners[0]
        program, values = owner._compiler.program(owner._settings)
        keys = [p.key for p in program.parameters.values() if self._key in (p.key, p.name)]
        if not keys:
            owner.set({self._key: 0})._compiler.program({**owner._settings, self._key: 0})
        value = values.scalar(terms.Term("parameter", "real", data=keys[0])) if keys else 0
        if isinstance(value, bool):
            raise InputError(f"'{self._key}' is true or false", fix="compare its two values with 'smod sweep'")
        start = float(value) if math.isfinite(value) else 1.0
        try:
            owner._compiler.program({**owner._settings, self._key: start + 0.5})
        except InputError:
            return start, start % 1 == 0
        return start, False

    def _results(self, value: float) -> tuple[Best, Evaluation]:
        self._accuracy.progress(f"trying {self._key} = {value:.6g}")
        model, against = (
            m.set({self._key: value}) if m in self._owners and m else m for m in (self._model, self._against)
        )
        assert model
        names = [*measures_read(self.goal.term), *measures_scored(model._compiler.program(model._settings)[0])]
        best = optimize(model._problem, names, self._accuracy)
        if against:
            other = optimize(against._problem, names, self._accuracy).evaluation
        else:
            other = best.engine.solve(names, self._accuracy, prevention=False)
        return best, other

    def round(self, value: float) -> Round:
        best, other = self.results(value)
        theirs = Values(other.program.parameters, other.values.settings, other.measures).scalar(self.other_goal.term)
        self.played[value] = Round(value, best.objective, float(theirs), self._gain(value))
        return self.played[value]

    def _gain(self, value: float) -> float:
        best, other = self.results(value)
        own, rival = (scored(evaluation, {}) for evaluation in (best.evaluation, other))
        if rival.violation:  # doing without preventive work breaks a constraint
            return 1.0
        if own.score == rival.score:
            return 0.0
        if 0 < abs(rival.score) < math.inf and abs(own.score) < math.inf:
            return (rival.score - own.score) / abs(rival.score)
        return math.copysign(1, rival.score - own.score)


def goal_of(model: Model) -> Goal:
    goal = model._compiler.program(model._settings)[0].objective
    if not goal:
        fix = "add 'minimize cost_rate' or 'maximize availability'"
        if model._compiler.checked.tree.source.prism:
            fix = "name the down states with --down EXPR, so that availability can be compared"
        raise InputError(f"{model.name} has no objective", fix=fix)
    return goal
