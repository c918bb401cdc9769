"""The picture that suits each kind of fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

from smod._output.plots.fits import lives, processes
from smod._output.plots.panels import Panel
from smod._output.plots.scales import shortened
from smod._output.plots.style import literal

if TYPE_CHECKING:
    from smod._results.fit import Fit


def panels(fit: Fit) -> list[Panel]:
    word = "time" if fit.process else "age"
    time = f"{word} in {fit.time_unit}" if fit.time_unit else literal(shortened(fit._headings.get("column") or word))
    if fit.process is None:
        return lives.panels(fit, fit._sample, time)
    if fit.process == "gamma":
        return processes.of_wear(fit, fit._sample, time, literal(shortened(fit._headings.get("level") or "wear")))
    if fit.process == "markov":
        return processes.of_inspections(fit, fit._sample)
    return processes.of_repairs(fit, fit._sample, time)
