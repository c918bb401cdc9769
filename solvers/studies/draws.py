"""From independent normal scores to the values of the uncertain parameters."""

import contextlib
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from smod.compiler.expressions import scalars
from smod.compiler.expressions.arrays import Floats
from smod.compiler.expressions.parameters import Parameter
from smod.compiler.expressions.values import Settings, Values
from smod.compiler.laws.law import Law, special
from smod.compiler.problem import Problem
from smod.compiler.settings import canonical_key
from smod.solvers.answer import Draws
from smod.statelang.errors import InputError, SmodError

_SHORT = 13  # characters of a decimal that is taken as exact, as in a setting
_MOST_SHOWN = 8
_MOST_PARAMETERS = 200


class Inputs:
    """One score picks the row of the table, and one for each law its quantile, given the values drawn before it.

    This is the inverse of Rosenblatt's transformation (1952).
    """

    def __init__(self, problem: Problem, draws: Draws | None) -> None:
        self.problem = problem
        self._columns, self.table = _checked_table(problem, draws or {})
        self._uncertain = [p for p in problem.uncertain_parameters() if {p.key, p.name}.isdisjoint(self._columns)]
        self.keys = [*self._columns, *(parameter.key for parameter in self._uncertain)]
        if not self.keys:
            fix = "write 'param x ~ LAW' and leave it unset, or give a table of draws"
            raise InputError("no parameter is uncertain", fix=fix)
        if len(self.keys) > _MOST_PARAMETERS:
            cause = f"more than the limit of {_MOST_PARAMETERS} parameters are uncertain"
            raise InputError(cause, fix="let like parts share one, or set those that matter least")
        program, values = problem.compiled()
        self._conditions = {k for p in program.parameters.values() if p.definition.kind == "condition" for k in p[:2]}
        shaping = program.shaping_keys(values)
        drawn = {key for key, p in program.parameters.items() if not {key, p.name}.isdisjoint(self._columns)}
        self._laws: list[Law | None] = []  # None for one that may depend on earlier draws
        for parameter in self._uncertain:
            assert parameter.law
            is_fixed = drawn.isdisjoint(shaping | values.keys_read(*parameter.law.arguments))
            self._laws.append(_law(parameter, values) if is_fixed else None)
            drawn.add(parameter.key)
        # For each score, the probabilities of its cases, or None if it has a continuum of them.
        self.cases: list[Floats | None] = [np.full(len(self.table), 1 / len(self.table))] if self._columns else []
        self.cases += [np.array([p for _, p in law.atoms()]) if law and law.is_discrete else None for law in self._laws]

    def known_means(self) -> list[float | None]:
        """In the order of `keys`; None where a law depends on other draws."""
        return [
            *(sum(column) / len(column) for column in self.table.T.tolist()),
            *(law.mean if law else None for law in self._laws),
        ]

    def rows(self, scores: Floats) -> Any:
        """The row of the table that each first score picks."""
        return np.minimum((special.ndtr(scores) * len(self.table)).astype(int), len(self.table) - 1)

    def values(self, scores: Floats) -> Floats:
        """A row of values, in the order of `keys`, for each row of scores."""
        values = np.empty((len(scores), len(self.keys)))
        if self._columns:
            values[:, : len(self._columns)] = self.table[self.rows(scores[:, 0])]
        own_scores = scores.T[bool(self._columns) :]
        for column, (parameter, law, own) in enumerate(
            zip(self._uncertain, self._laws, own_scores, strict=True), len(self._columns)
        ):
            if law:
                values[:, column] = _at_scores(law, own)
                continue
            for row, score in zip(values, own, strict=True):
                with self.at(self.problem, row[:column]) as given:
                    row[column] = _at_scores(_law(parameter, given.values), np.array([score]))[0]
        return values

    def settings(self, row: Floats) -> Settings:
        """The row may stop short of the last keys."""
        pairs = zip(self.keys, row.tolist(), strict=False)
        return {key: bool(value) if key in self._conditions else _as_typed(value) for key, value in pairs}

    @contextlib.contextmanager
    def at(self, problem: Problem, row: Floats) -> Iterator[Problem]:
        """The problem at one draw. An error in the work on it names the draw."""
        settings, before = self.settings(row), problem.program
        with naming(settings):
            after = problem.at(settings).program
            if after is not before and (
                after.parameters.keys() != before.parameters.keys() or after.measures.keys() != before.measures.keys()
            ):
                cause = "an uncertain parameter changes the length of an array of parameters or measures"
                raise InputError(cause, fix="set it, or sweep over it")
            yield problem.at(settings)


@contextlib.contextmanager
def naming(draw: Settings) -> Iterator[None]:
    try:
        yield
    except SmodError as error:
        cause, span, fix = error.args
        shown = [f"{key} = {scalars.show(float(f'{float(value):.6g}'))}" for key, value in draw.items()]
        where = ", ".join(shown[:_MOST_SHOWN] + ["..."] * (len(shown) > _MOST_SHOWN))
        if isinstance(error, InputError):
            fix = f"{fix + '; ' if fix else ''}no draw is left out, so a law or a table must hold valid values only"
        raise type(error)(f"{cause}, at the draw {where}", span, fix) from None


def _law(parameter: Parameter, values: Values) -> Law:
    law = values.parameters[parameter.key].law
    assert law
    return law.form.law([values.defined(term, f"the law of '{parameter.key}'") for term in law.arguments], law.span)


def _at_scores(law: Law, scores: Floats) -> Floats:
    """Each tail is read from its own end, which keeps its digits."""
    tails, upper, values = special.ndtr(-np.abs(scores)), scores > 0, np.empty(len(scores))
    for side, quantile in ((upper, law.upper_quantile), (~upper, law.quantile)):
        if side.any():
            values[side] = quantile(tails[side])
    return values


def _as_typed(value: float) -> scalars.Scalar:
    return scalars.tidy(Fraction(text)) if math.isfinite(value) and len(text := str(value)) < _SHORT else value


def _checked_table(problem: Problem, draws: Draws) -> tuple[list[str], Floats]:
    keys = [canonical_key(key) for key in draws]
    problem.compiler.check_names(dict.fromkeys(keys))
    if len({len(column) for column in draws.values()}) > 1 or not all(map(len, draws.values())):
        raise InputError("the columns of draws are empty, or differ in length", fix="give each a value in every row")
    table = np.array(list(draws.values()), float).T
    program, values = problem.compiled()
    for key, column in zip(keys, table.T, strict=True):
        named = [parameter for parameter in program.parameters.values() if key in (parameter.key, parameter.name)]
        if not named:
            raise InputError(f"the model has no parameter '{key}'", fix="check the index in the heading of the draws")
        if named[0].domain:
            raise InputError(f"'{key}' is a decision, so it cannot be drawn", named[0].span, "remove its column")
        if keys.count(key) > 1 or any(values.is_set(parameter.key) for parameter in named):
            cause = f"'{key}' is drawn from the table, and is also set or drawn again"
            raise InputError(cause, fix="remove the column or the setting")
        is_condition = named[0].definition.kind == "condition"
        if (bad := ~np.isin(column, (0, 1)) if is_condition else np.isnan(column)).any():
            wanted = "1 for true or 0 for false" if is_condition else "a number"
            raise InputError(f"draw {bad.argmax() + 1} of '{key}' is {column[bad][0]:g}", fix=f"give {wanted}")
    return keys, table
