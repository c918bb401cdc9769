"""The public model: a checked text with its settings."""

from __future__ import annotations

import contextlib
import numbers
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Literal

from smod._analyses import solution as _reporting
from smod._loading import with_down
from smod._output.plots.panels import Panel, Plottable
from smod._results.solution import Optimum, Solution, Summary
from smod.compiler.driver import Compiler
from smod.compiler.expressions.values import Settings
from smod.compiler.problem import Problem
from smod.compiler.settings import merged
from smod.solvers.engines.overflow import Watch
from smod.solvers.engines.selection import engine_for
from smod.solvers.numerics.accuracy import Accuracy
from smod.solvers.numerics.threads import one_thread
from smod.statelang.errors import InputError, NoAnswerError, choices
from smod.statelang.vocabulary import NOT_LONG_RUN

if TYPE_CHECKING:
    import networkx as nx

    from smod._analyses.breakeven import Breakeven
    from smod._analyses.formula import Formula
    from smod._analyses.front import Front
    from smod._analyses.grouping import Grouping
    from smod._analyses.sensitivity import Sensitivity
    from smod._analyses.simulation import Simulation, Verification
    from smod._analyses.sweeps.assets import Rows
    from smod._analyses.sweeps.sweep import Sweep
    from smod._analyses.transient import Transient
    from smod._matrices import Blocks
    from smod._output.diagram.parts import Diagram
    from smod._parallel.pool import Pool
    from smod._results.validation import Validation
    from smod.solvers.search.alternatives import Strategy


class Model(Plottable):
    """A model with values for its parameters. Get one from `load`, `loads` or `from_blocks`.

    A model never changes: `set` and `with_options` return a new one.
    """

    def __init__(self, compiler: Compiler, settings: Settings) -> None:
        self._compiler = compiler
        self._settings = settings
        self._problem = Problem(compiler, settings)

    @property
    def name(self) -> str:
        return self._compiler.checked.tree.source.name

    @property
    def source(self) -> str:
        return self._compiler.checked.tree.source.text

    def __repr__(self) -> str:
        return f"<smod.Model {self.name}>"

    def _repr_html_(self) -> str:
        from smod._output.report.notebook import model_view

        return model_view(self)

    def set(self, values: Mapping[str, object] | None = None, /, **settings: object) -> Model:
        """The model with other parameter values. A decision that is set is not optimised.

        A value is a number, a boolean, a scipy.stats law, text such as "1/50", or a list for an array.
        One element is set through the mapping: `model.set({"c[0]": 0.3})`.
        """
        given = {**(values or {}), **settings}
        found = merged(self._compiler.checked, self._settings, given)
        self._compiler.check_names(found)
        return Model(self._compiler, found)

    def with_options(
        self, *, max_states: int | None = None, progress: Callable[[str], None] | None = None, down: str | None = None
    ) -> Model:
        """The model with another limit on its states, a function that is told of progress, or other down states.

        `down` is for a PRISM model, and is an expression in that language.
        """
        if max_states is not None and not 1 <= max_states < 2**31:
            raise InputError(f"the limit on states is {max_states}", fix="give a number from 1 to 2,000,000,000")
        old = self._compiler
        checked = old.checked if down is None else with_down(old.checked, down)
        return Model(Compiler(checked, max_states or old.max_states, progress or old.progress), self._settings)

    def check(self) -> Summary:
        """Builds the state space and checks every number in it, without solving."""
        with _computing():
            return _reporting.summary(self._problem)

    def solve(self, measures: Iterable[str] | None = None, *, tolerance: float | None = None) -> Solution:
        """The long-run measures, all by default. `tolerance` bounds their relative error."""
        accuracy = self._accuracy(tolerance)
        with _computing():
            names = self._measures(measures)
            engine = engine_for(self._problem)
            return _reporting.solution(engine, engine.solve(names, accuracy))

    def optimize(
        self,
        measures: Iterable[str] | None = None,
        *,
        tolerance: float | None = None,
        search: Literal["golden", "evolution"] | None = None,
        seed: int = 0,
    ) -> Optimum:
        """The best values of the decisions that are not set, with the measures there and without preventive work.

        `search` replaces smod's own methods by golden section or differential evolution, for comparison.
        """
        from smod.solvers.search.alternatives import Strategy

        if search not in (None, "golden", "evolution") or seed < 0:
            cause = f"the seed is {seed}" if seed < 0 else f"there is no search '{search}'"
            raise InputError(cause, fix="give 'golden' or 'evolution', and a seed from 0")
        strategy = Strategy(search, seed) if search else None
        return self._optimize(self._measures(measures), tolerance, with_baseline=True, strategy=strategy)

    def breakeven(
        self,
        parameter: str,
        against: Model | None = None,
        *,
        margin: float = 0.001,
        between: tuple[float, float] | None = None,
        tolerance: float | None = None,
    ) -> Breakeven:
        """The value at which this model, optimised, stops beating its rival by the share `margin`.

        The rival is `against`, optimised too, or else this model without preventive work.
        """
        from smod._analyses.breakeven import breakeven

        with _computing():
            return breakeven(self, parameter, against, margin, between, tolerance)

    def _optimize(
        self, names: list[str], tolerance: float | None, *, with_baseline: bool, strategy: Strategy | None = None
    ) -> Optimum:
        from smod.solvers.studies.advice import advice
        from smod.solvers.studies.optimum import optimize

        accuracy = self._accuracy(tolerance)
        with _computing(), self._watch():
            best = optimize(self._problem, [*names, "preventive_rate"], accuracy, strategy)
            baseline, notes = {}, [*advice(best), *best.notes]
            if with_baseline:
                try:
                    baseline = dict(best.engine.solve(names, accuracy, prevention=False).measures)
                except NoAnswerError as error:
                    notes.append(f"The model has no answer without preventive work: {error.cause}.")
            return _reporting.optimum(best, names, baseline, notes, tolerance)

    def front(self) -> Front:
        """For a mission: the most reliable plan at each cost, within the constraints on duration alone."""
        from smod._analyses.front import front

        with _computing():
            return front(self)

    def group(self) -> Grouping:
        """For units that share a set-up cost: each on its own, one group, direct and indirect grouping."""
        from smod._analyses.grouping import group

        with _computing():
            return group(self)

    def simulate(
        self,
        measures: Iterable[str] | None = None,
        *,
        seed: int = 0,
        tolerance: float | None = None,
        timeout: float | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> Simulation:
        """The long-run measures by simulation, with 95 % intervals. It takes any model, of any size.

        It runs until the measures named, or else availability, unavailability and cost_rate, have a relative
        half-width of `tolerance` (0.01), or for `timeout` seconds (60). `converged` tells which.
        `jobs` and `scheduler` are as for `sweep`.
        """
        from smod._analyses.simulation import simulate

        wanted = [measures] if isinstance(measures, str) else list(measures or ())
        with _computing(), self._watch(strict=True), _workers(jobs, scheduler) as pool:
            names = self._measures(wanted)
            return simulate(self._compiler, self._settings, names, bool(wanted), seed, tolerance, timeout, pool)

    def verify(
        self, solution: Solution, *, seed: int = 0, tolerance: float | None = None, timeout: float | None = None
    ) -> Verification:
        """Checks what `solve` or `optimize` gave for this model against a simulation, run as by `simulate`."""
        from smod._analyses.simulation import verify

        parts = [*(f"cost({part})" for part in solution.cost_breakdown), *(f"rate({x})" for x in solution.event_rates)]
        self._measures([*solution.measures, *parts])
        with _computing():
            return verify(self._compiler, self._settings, solution, seed, tolerance, timeout)

    def sweep(
        self,
        over: Mapping[str, str | Iterable[object]] | None = None,
        measures: Iterable[str] | None = None,
        *,
        rows: Rows | None = None,
        sheet: str | None = None,
        decimal: Literal["point", "comma"] | None = None,
        optimize: bool = False,
        tolerance: float | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> Sweep:
        """One row for each combination of values. A range in text, as "1..n-2", may read the ones before it.

        `rows` is a table file, a data frame, a dict of columns or a list of dicts. Each row meets every range.
        `jobs` processes, or the workers of the Dask `scheduler` at an address, share the work and give the same result.
        Finished rows are added to the file `journal`, and those that it already holds are not solved again.
        """
        from smod._analyses.sweeps.sweep import sweep

        assets = None
        if rows is not None:
            from smod._analyses.sweeps.assets import read_assets

            assets = read_assets(self, rows, sheet, decimal)
        with _computing(), _workers(jobs, scheduler) as pool:
            return sweep(self, over or {}, assets, measures, optimize, tolerance, pool, journal)

    def transient(
        self,
        times: str | float | Iterable[float],
        *,
        tolerance: float | None = None,
        seed: int = 0,
        timeout: float = 60,
    ) -> Transient:
        """Reliability, availability, failures and cost at the given times, or over a range such as "0..100@11".

        A model that no deterministic method covers is simulated with `seed`, for at most `timeout` seconds.
        """
        from smod._analyses.transient import transient

        with _computing(), self._watch(strict=True):
            return transient(self, times, tolerance, seed, timeout)

    def sensitivity(self, measure: str | None = None, *, tolerance: float | None = None) -> Sensitivity:
        """The parameters and decisions, ranked by the elasticity of a measure: by default, the objective's."""
        from smod._analyses.sensitivity import sensitivity

        with _computing():
            return sensitivity(self, measure, tolerance)

    def validate(
        self,
        table: str | os.PathLike[str],
        *,
        sheet: str | None = None,
        decimal: Literal["point", "comma"] | None = None,
        tolerance: float | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> Validation:
        """Compares the measures in a CSV, TSV or xlsx file with the model's, to the digits printed."""
        from smod._analyses.validation.checking import validate

        with _computing(), _workers(jobs, scheduler) as pool:
            return validate(self, table, sheet, decimal, tolerance, pool)

    def formula(
        self,
        measure: str = "availability",
        *,
        approximate: str | Iterable[str] = (),
        derivative: str | None = None,
        steps: bool = False,
        timeout: float = 60,
    ) -> Formula:
        """The measure as a sympy expression, or its derivative, or its leading term for small parameters."""
        from smod._analyses.formula import formula

        with _computing(), self._watch():
            return formula(self, measure, approximate, derivative, steps, timeout)

    def graph(self) -> nx.MultiDiGraph[str]:
        """The up, down and maintenance states, and the edges between them with their rates or laws."""
        from smod.compiler.graph import graph_of

        return graph_of(engine_for(self._problem).process())

    def export(
        self,
        output: str | os.PathLike[str] | None = None,
        *,
        format: Literal["prism", "mtx", "graphml", "dot"] | None = None,
    ) -> str | None:
        """Writes the model to the file `output`, or returns it as text if there is none.

        The format is by default what the file's ending says. "mtx" also writes a table of the states beside the file.
        """
        from smod._output.export.exporting import export

        with _computing():
            return export(self._compiler, self._settings, output, format)

    def report(
        self,
        output: str | os.PathLike[str] | None = None,
        *,
        tolerance: float | None = None,
        timeout: float = 10,
        seed: int = 0,
    ) -> str | None:
        """Writes the whole study as one HTML page to the file `output`, or returns it as text if there is none.

        A formula or a curve that would take more than `timeout` seconds is left out, and the page says so.
        """
        from smod._output.report.page import report

        content, _ = report(self, output, tolerance, timeout, seed)
        return content if output is None else None

    def blocks(self) -> Blocks:
        """The matrices A1, A2, b and m, with their states as labels."""
        from smod._matrices import Blocks

        return Blocks(engine_for(self._problem).process())

    def _diagram(self) -> Diagram:
        from smod._output.diagram.content import diagram_of

        with _computing():
            return diagram_of(self._compiler, self._settings)

    def _panels(self) -> list[Panel]:
        from smod._output.diagram.drawing import panel

        with _computing():
            return [panel(self._diagram())]

    def _watch(self, *, strict: bool = False) -> contextlib.AbstractContextManager[None]:
        return Watch(*self._compiler.program(self._settings), strict=strict).on()

    def _declares(self, key: str) -> bool:
        declaration = self._compiler.checked.declarations.get(key.partition("[")[0].strip())
        return declaration is not None and declaration.kind in ("param", "decide")

    def _measures(self, wanted: Iterable[str] | None) -> list[str]:
        known = engine_for(self._problem).measure_names()
        usual = _reporting.usual_measures(self._compiler.checked, known)
        names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted or usual))
        for name in names:
            if name not in known:
                raise InputError(
                    f"the model has no measure '{name}'", fix=NOT_LONG_RUN.get(name) or choices(name, known, "measures")
                )
        return names

    def _accuracy(self, tolerance: float | None) -> Accuracy:
        if tolerance is not None and not (isinstance(tolerance, numbers.Real) and 0 < float(tolerance) < 1):
            raise InputError(f"the tolerance is {tolerance!r}", fix="give a relative error between 0 and 1, as 1e-6")
        return Accuracy(tolerance, self._compiler.progress)


@contextlib.contextmanager
def _computing() -> Iterator[None]:
    """Surrounds every computation. It also keeps BLAS to one thread, unless the user has chosen a number."""
    try:
        with contextlib.nullcontext() if "OPENBLAS_NUM_THREADS" in os.environ else one_thread():
            yield
    except MemoryError:
        raise NoAnswerError("the model does not fit in memory", fix="count identical parts in one variable") from None


@contextlib.contextmanager
def _workers(jobs: int | None, scheduler: str | None) -> Iterator[Pool | None]:
    from smod._parallel.pool import opened_pool

    # Workers have one thread each, and the number of threads changes the rounding.
    with one_thread(), opened_pool(jobs, scheduler) as pool:
        yield pool
