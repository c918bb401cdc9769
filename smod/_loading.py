"""Finds and reads models."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from smod.models import bundled
from smod.statelang import syntax
from smod.statelang.checking.checker import check
from smod.statelang.errors import InputError, choices, suggestion
from smod.statelang.parsing.parser import parse
from smod.statelang.parsing.reading import source_of_file, source_of_text

if TYPE_CHECKING:
    from smod._model import Model


def load(model: str | os.PathLike[str], /, **settings: object) -> Model:
    """Reads a `.smod` file, or the bundled model of that name. Keywords set parameters, as in `Model.set`."""
    written = os.fspath(model)
    stem = written.removesuffix(".smod")
    path: str | Path = written
    if not os.path.exists(written) or os.path.isdir(written):
        if stem in bundled():
            path, written = bundled()[stem], f"{stem}.smod"
        elif os.path.isfile(f"{written}.smod"):
            path = written = f"{written}.smod"
        elif not os.path.isdir(written):
            raise InputError(f"there is no file or bundled model '{written}'", fix=_nearest(written))
    return model_of(parse(source_of_file(path, written))).set(settings)


def loads(text: str, /, **settings: object) -> Model:
    """Reads a model from its text."""
    return model_of(parse(source_of_text(text, "<text>"))).set(settings)


def examples() -> dict[str, str]:
    """The bundled models: each name, with the first line of its description."""
    return {name: example_text(name).partition("\n")[0].lstrip("# ") for name in bundled()}


def example_text(name: str) -> str:
    path = bundled().get(name.removesuffix(".smod"))
    if not path:
        raise InputError(f"there is no bundled model '{name}'", fix=choices(name, bundled(), "bundled models"))
    return path.read_text(encoding="utf-8")


def model_of(tree: syntax.Tree) -> Model:
    checked = check(tree)
    from smod._model import Model
    from smod.compiler.driver import Compiler

    return Model(Compiler(checked), {})


def _nearest(written: str) -> str:
    try:
        neighbours = [str(path) for path in Path(written).parent.glob("*.smod")]
    except (OSError, ValueError):
        neighbours = []
    return suggestion(written, [*neighbours, *bundled()]) or "'smod examples' lists the bundled models"
