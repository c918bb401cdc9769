"""`smod.fit`: the analysis, with results that can load the model that they write."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ParamSpec

from smod._analyses.fitting import fitting
from smod._results import fit as results

if TYPE_CHECKING:
    from smod._model import Model

_Options = ParamSpec("_Options")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit(results.Fit):
    """A law or a process, fitted to data."""

    ranking: tuple[Fit, ...] = ()
    repair_time: Fit | None = None

    def model(self, **settings: object) -> Model:
        from smod._loading import loads  # most fits need no compiler

        return loads(self.source, **settings)


def _loadable(result: results.Fit) -> Fit:
    repair_time = _loadable(result.repair_time) if result.repair_time else None
    return replace(Fit(**vars(result)), ranking=tuple(map(_loadable, result.ranking)), repair_time=repair_time)


def _with_models(analysis: Callable[_Options, results.Fit]) -> Callable[_Options, Fit]:
    def fit(*arguments: _Options.args, **options: _Options.kwargs) -> Fit:
        return _loadable(analysis(*arguments, **options))

    return functools.wraps(analysis, ("__qualname__", "__doc__", "__annotations__"))(fit)


fit = _with_models(fitting.fit)
