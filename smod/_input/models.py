"""Finds, reads and checks the text of a model. Nothing here imports numpy, so a syntax error shows at once."""

import os
import re
from pathlib import Path

from smod.models import bundled
from smod.statelang.checking.checker import CheckedTree, check
from smod.statelang.errors import InputError, choices, suggestion
from smod.statelang.parsing.parser import parse
from smod.statelang.parsing.reading import source_of_file, source_of_text
from smod.statelang.source import Source

_PRISM_ENDINGS = (".prism", ".sm", ".pm", ".nm")  # the last two, so that their types are refused by name
_PRISM_OPENING = re.compile(r"\s*(//|(ctmc|stochastic|dtmc|mdp|const|global|formula|label|module)\s)")


def checked_file(model: str | os.PathLike[str]) -> CheckedTree:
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
    return _checked(source_of_file(path, written))


def checked_text(text: str) -> CheckedTree:
    return _checked(source_of_text(text, "<text>"))


def examples() -> dict[str, str]:
    """The bundled models: each name, with the first line of its description."""
    return {name: example_text(name).partition("\n")[0].lstrip("# ") for name in bundled()}


def example_text(name: str) -> str:
    path = bundled().get(name.removesuffix(".smod"))
    if not path:
        raise InputError(f"there is no bundled model '{name}'", fix=choices(name, bundled(), "bundled models"))
    return path.read_text(encoding="utf-8")


def with_down(checked: CheckedTree, down: str) -> CheckedTree:
    source = checked.tree.source
    if not source.prism:
        fix = "in a .smod file, write 'down when CONDITION'"
        raise InputError(f"--down names the down states of a PRISM file, which {source.name} is not", fix=fix)
    if not isinstance(down, str):
        raise InputError(f"the down states are given as a {type(down).__name__}", fix="give text, such as 'x=0'")
    return _read_prism(source, down)


def _checked(source: Source) -> CheckedTree:
    looks_so = _PRISM_OPENING.match(source.text) and "endmodule" in source.text
    return _read_prism(source) if looks_so or source.name.lower().endswith(_PRISM_ENDINGS) else check(parse(source))


def _read_prism(source: Source, down: str | None = None) -> CheckedTree:
    from smod.statelang.prism.reader import read

    return read(source, down)


def _nearest(written: str) -> str:
    try:
        neighbours = [str(path) for path in Path(written).parent.iterdir() if path.suffix in (".smod", *_PRISM_ENDINGS)]
    except (OSError, ValueError):
        neighbours = []
    return suggestion(written, [*neighbours, *bundled()]) or "'smod examples' lists the bundled models"
