"""What a report holds: each section runs one analysis, and says so if that has no answer."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from smod._output.plots.studies.histories import wear_panels
from smod._output.report import curves, policy
from smod._output.report.figures import figures
from smod._output.report.listing import listing
from smod._output.text import html
from smod._output.text.documents import Block
from smod._output.text.results import summaries
from smod._output.text.tables import Table
from smod._results.solution import Optimum, Solution
from smod.solvers.studies.sensitivity import default_measure, measures_at_stake
from smod.statelang.errors import NoAnswerError, SmodError

if TYPE_CHECKING:
    from smod._model import Model

_MOST_ROWS = 40
_MOST_RANKINGS = 3
_MOST_FORMULA_STATES = 2000
_SOLVES_FOR_A_SLOPE = 4
_SOLVES_FOR_A_CURVE = 15
_FLAT = 1e-4  # an elasticity


class Section(NamedTuple):
    title: str
    markup: str


class Study:
    """The measures come first, and their faults are the report's. Any other part may be left out, with its reason."""

    def __init__(self, model: Model, tolerance: float | None, timeout: float, seed: int) -> None:
        self._model, self._tolerance, self._timeout, self._seed = model, tolerance, timeout, seed
        self._program, self._values = model._compiler.program(model._settings)
        self._solution: Solution | None = None
        self._optimum: Optimum | None = None
        self._seconds = 0.0  # that one solve takes
        self.warnings: dict[str, None] = {}
        self.omissions: list[str] = []
        measures = Section("Measures", self._measures())
        optional: dict[str, Callable[[], str]] = {
            "Best policy": self._best_policy,
            "Diagram": lambda: figures(model._panels(), fitted=True),
            "Cost against reliability": self._front,
            "Wear": self._wear,
            "Over time": self._over_time,
            "Sensitivity": self._sensitivity,
            "Formula": self._formula,
        }
        best, *others = (self._attempt(title, part) for title, part in optional.items())
        source = Section("Model", listing(model._compiler.checked.tree.source))
        self.sections = [section for section in (best, measures, *others, source) if section.markup]

    def _attempt(self, title: str, part: Callable[[], str]) -> Section:
        self._model._compiler.progress(f"report: {title.lower()}")
        try:
            with self._model._watch(strict=True):
                return Section(title, part())
        except SmodError as error:
            reason = "; ".join(filter(None, [error.cause, error.fix]))
            if title == "Best policy":  # that none exists is a finding
                return Section(title, html.paragraph(f"None was found: {reason}."))
            self.omissions.append(f"{title}: {reason}.")
            return Section(title, "")

    def _measures(self) -> str:
        start = time.perf_counter()
        try:
            self._solution = solution = self._model.solve(tolerance=self._tolerance)
        except NoAnswerError as error:
            return self._simulated(error)
        self._seconds = time.perf_counter() - start
        self.warnings |= dict.fromkeys(solution.warnings)
        opening = "With no action." if self._program.mission else ""
        if decisions := self._decisions():
            opening = f"With the decisions as they are given: {decisions}."
        shown = _blocks([opening, *solution._blocks()])
        # With a best policy, its pictures are the ones that matter.
        return (
            shown if self._optimizes() else shown + self._attempt("Plots", lambda: figures(solution._panels())).markup
        )

    def _simulated(self, reason: NoAnswerError) -> str:
        simulation = self._model.simulate(seed=self._seed, timeout=self._timeout)
        self.warnings |= dict.fromkeys(simulation.warnings)
        opening = f"These are simulated, since {reason.cause}."
        return _blocks([opening, *simulation._blocks()]) + figures(simulation._panels())

    def _decisions(self) -> str:
        if not any(parameter.domain for parameter in self._program.parameters.values()):
            return ""
        listed = summaries.values("decision", self._model.check().decisions)
        return ", ".join(f"{name} = {value}" for name, value in listed.rows)

    def _optimizes(self) -> bool:
        free = any(p.domain and not self._values.is_set(p.key) for p in self._program.parameters.values())
        return bool(self._solution and self._program.objective and (free or self._program.mission))

    def _best_policy(self) -> str:
        if not self._optimizes():
            return ""
        self._optimum = optimum = self._model.optimize(tolerance=self._tolerance)
        self.warnings |= dict.fromkeys(optimum.warnings)
        steps = "".join(f"<li>{html.with_code(step)}</li>\n" for step in policy.instructions(self._model, optimum))
        gain = html.with_code(policy.gain(optimum, self._program))
        words = f'<div class="policy"><ul>\n{steps}</ul><p>{gain}</p></div>'
        plots = self._attempt("Plots", lambda: figures(optimum._panels())).markup
        return "\n".join([words, _blocks(optimum._blocks()[1:]), plots])

    def _subject(self) -> tuple[Model, str]:
        """The model that the later sections are about, and a sentence that says which."""
        if not self._optimum or self._optimum._plan is not None:
            return self._model, "With no action." if self._optimum else ""
        chosen = {key: value for key, value in self._optimum._elements.items() if value is not None}
        return self._model.set(chosen), "Under the best policy."

    def _afford(self, solves: int, command: str) -> None:
        if solves * self._seconds > self._timeout:
            cause = f"it would take more than {self._timeout:g} s"
            raise NoAnswerError(cause, fix=f"raise --timeout, or run 'smod {command}'")

    def _front(self) -> str:
        if not self._program.mission:
            return ""
        front = self._model.front()
        return figures(front._panels()) + _blocks(front._blocks())

    def _wear(self) -> str:
        model, which = self._subject()
        paths = figures(wear_panels(model, self._seed))
        return paths and _blocks([which]) + paths

    def _over_time(self) -> str:
        solution = self._optimum or self._solution
        if not solution or not (end := curves.horizon(solution, self._program)):
            return ""
        self._afford(_SOLVES_FOR_A_CURVE, "transient")
        model, which = self._subject()
        drawn, listed = curves.over_time(model, end, self._seed, self._timeout / 2)
        caveat = "Some stops are shorter than the step between two points, so the availability may miss or widen them."
        brief = curves.hides_stops(solution.measures, end)
        return _blocks([which, *listed._blocks(), caveat if brief else ""]) + figures(drawn._panels())

    def _sensitivity(self) -> str:
        if not self._solution or not self._program.parameters:
            return ""
        names = ["reliability"] if self._program.mission else measures_at_stake(self._program)[:_MOST_RANKINGS]
        self._afford(_SOLVES_FOR_A_SLOPE * len(self._program.parameters) * len(names), "solve --sensitivity")
        model, which = self._subject()
        rankings = "".join(self._ranking(model, name) for name in names)
        return rankings and _blocks([which]) + rankings

    def _ranking(self, model: Model, measure: str) -> str:
        ranked = model.sensitivity(measure, tolerance=self._tolerance)
        if self._optimum:  # at an inner optimum a decision has no slope but rounding, and some costs are never paid
            chosen = self._optimum._elements
            kept = (e for e in ranked.ranking if abs(e.elasticity) > (_FLAT if e.parameter in chosen else 0))
            ranked = dataclasses.replace(ranked, ranking=tuple(kept))
        return _blocks(ranked._blocks()) + figures(ranked._panels()) if ranked.ranking else ""

    def _formula(self) -> str:
        if not self._solution or self._program.kind in ("wear", "mission"):
            return ""
        if self._solution.states > _MOST_FORMULA_STATES:
            raise NoAnswerError("the model has too many states", fix="try 'smod formula' on a smaller one")
        from smod._output.report.mathematics import typeset

        return typeset(self._model.formula(default_measure(self._program), timeout=self._timeout))


def _blocks(content: list[Block]) -> str:
    """Short tables that follow each other share a row."""
    markup, row = [], list[Table]()
    for block in [*filter(None, content), ""]:
        if isinstance(block, Table):
            row.append(block)
            continue
        if tables := html.blocks(row, _MOST_ROWS):
            markup.append(f'<div class="tables">\n{tables}\n</div>')
        markup.append(html.blocks([block], _MOST_ROWS))
        row.clear()
    return "\n".join(filter(None, markup))
