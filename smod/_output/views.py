"""Finds the functions that show a result, by its type.

They are named in text, so that showing one result imports neither the others nor matplotlib and sympy.
"""

from __future__ import annotations

from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

from smod._output.text.documents import Block, as_text, data_frame

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

    from smod._output.plots.panels import Panel

# By class, then by view: "module:function" under `_output`. A result has the views of its bases too. Most need three:
#   blocks: its paragraphs and tables, for the terminal, a notebook and the report
#   records: its main table, with plain values and all their digits
#   panels: its pictures, the most telling first
VIEWS = {
    "Plottable": {"plot": "views:_plot"},
    "Result": {"text": "views:_text", "html": "views:_html"},
    "Tabular": {"frame": "views:_frame"},
    "Summary": {"blocks": "text.results.summaries:summary", "panels": "diagram.drawing:summary_panels"},
    "ModelDiagram": {"panels": "diagram.drawing:panels"},
    "Solution": {
        "blocks": "text.results.summaries:solution",
        "records": "text.results.summaries:solution_records",
        "panels": "plots.solutions.solution:panels",
    },
    "Optimum": {
        "blocks": "text.results.summaries:optimum",
        "records": "text.results.summaries:optimum_records",
        "panels": "plots.solutions.optimum:panels",
    },
    "Breakeven": {"blocks": "text.results.breakevens:blocks", "panels": "plots.solutions.breakeven:panels"},
    "Front": {
        "blocks": "text.results.fronts:blocks",
        "records": "text.results.fronts:records",
        "panels": "plots.studies.front:panels",
    },
    "Grouping": {
        "blocks": "text.results.groupings:blocks",
        "records": "text.results.groupings:records",
        "panels": "plots.studies.grouping:panels",
    },
    "Sensitivity": {
        "blocks": "text.results.sensitivities:blocks",
        "records": "text.results.sensitivities:records",
        "panels": "plots.studies.sensitivity:panels",
    },
    "Simulation": {
        "blocks": "text.results.simulations:simulation",
        "records": "text.results.simulations:simulation_records",
        "panels": "plots.studies.simulation:panels",
    },
    "Verification": {
        "blocks": "text.results.simulations:verification",
        "records": "text.results.simulations:verification_records",
        "panels": "plots.studies.simulation:verification_panels",
    },
    "Transient": {
        "blocks": "text.results.transients:blocks",
        "records": "text.results.transients:records",
        "table": "text.results.transients:table",
        "panels": "plots.studies.transient:panels",
    },
    "Sweep": {
        "blocks": "text.results.sweeps:blocks",
        "records": "text.results.sweeps:records",
        "table": "text.results.sweeps:table",
        "panels": "plots.sweeps.layout:panels",
    },
    "Validation": {
        "blocks": "text.results.validations:blocks",
        "records": "text.results.validations:records",
        "table": "text.results.validations:table",
        "panels": "plots.studies.validation:panels",
    },
    "Validations": {
        "text": "text.results.validations:overview",
        "table": "text.results.validations:overview",
        "panels": "plots.studies.validation:overview_panels",
    },
    "LabelledMatrix": {
        "blocks": "text.results.matrices:blocks",
        "frame": "text.results.matrices:frame",
        "panels": "plots.studies.matrices:panels",
    },
    "Blocks": {"panels": "plots.studies.matrices:block_panels"},
    "Formula": {
        "text": "text.results.formulas:as_text",
        "latex": "text.results.formulas:as_latex",
        "python": "text.results.formulas:as_python",
        "json": "text.results.formulas:as_json",
        "markdown": "text.results.formulas:as_markdown",
        "display": "text.results.formulas:as_display",
        "panels": "plots.studies.formula:panels",
    },
    "Fit": {
        "blocks": "text.results.fits:report",
        "records": "text.results.fits:records",
        "panels": "plots.fits.choosing:panels",
    },
}


def view(result: object, name: str, *arguments: object) -> Any:
    places = (VIEWS.get(kind.__name__, {}).get(name) for kind in type(result).__mro__)
    module, _, function = next(filter(None, places)).partition(":")
    return getattr(import_module(f"smod._output.{module}"), function)(result, *arguments)


def blocks(result: object) -> list[Block]:
    return cast("list[Block]", view(result, "blocks"))


def panels(result: object) -> list[Panel]:
    return cast("list[Panel]", view(result, "panels"))


def _text(result: object) -> str:
    return as_text(blocks(result))


def _html(result: object) -> str:
    from smod._output.text.html import for_notebook

    return for_notebook(blocks(result), getattr(result, "warnings", ()))


def _frame(result: object) -> pandas.DataFrame:
    return data_frame(view(result, "records"))


def _plot(result: object, ax: Axes | Iterable[Axes] | None) -> Axes:
    from smod._output.plots.canvas import plot

    return plot(panels(result), ax)
