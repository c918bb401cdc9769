"""`load` and `loads`. The model, and numpy with it, is imported only once its text has proved valid."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from smod._input.models import checked_file, checked_text
from smod.statelang.checking.checker import CheckedTree

if TYPE_CHECKING:
    from smod._model import Model


def load(model: str | os.PathLike[str], /, **settings: object) -> Model:
    """Reads a `.smod` or PRISM file, or the bundled model of that name. Keywords set parameters, as in `Model.set`."""
    return _model(checked_file(model)).set(settings)


def loads(text: str, /, **settings: object) -> Model:
    """Reads a model from its text, in smod's language or PRISM's."""
    return _model(checked_text(text)).set(settings)


def _model(checked: CheckedTree) -> Model:
    from smod._model import Model
    from smod.compiler.driver import Compiler

    return Model(Compiler(checked), {})
