"""The picture that suits each kind of fit."""

from __future__ import annotations

from smod._output.plots.fits import lives, processes
from smod._output.plots.panels import Panel
from smod._output.plots.scales import shortened
from smod._output.plots.style import literal
from smod._results.fit import Fit, LifeCurves, RepairCurves, WearCurves


def panels(fit: Fit) -> list[Panel]:
    word = "time" if fit.process else "age"
    time = f"{word} in {fit.time_unit}" if fit.time_unit else literal(shortened(fit._headings.get("column") or word))
    assert fit._curves
    curves = fit._curves()
    if isinstance(curves, LifeCurves):
        return lives.panels(fit, curves, time)
    if isinstance(curves, WearCurves):
        return processes.of_wear(fit, curves, time, literal(shortened(fit._headings.get("level") or "wear")))
    if isinstance(curves, RepairCurves):
        return processes.of_repairs(fit, curves, time)
    return processes.of_inspections(fit, curves)
