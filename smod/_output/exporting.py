"""Chooses the format of an export, and hands the model to that format's writer."""

import os
from pathlib import Path

from smod._files import check_writable, write_atomically
from smod._results.export import Export
from smod.statelang.errors import InputError, choices

_ENDINGS = {".prism": "prism", ".sm": "prism", ".mtx": "mtx", ".graphml": "graphml", ".dot": "dot", ".gv": "dot"}
_FORMATS = list(dict.fromkeys(_ENDINGS.values()))


def checked_format(form: str | None, output: str | os.PathLike[str] | None, source_name: str) -> str:
    """Refuses a file that cannot be written before the work, not after."""
    path = None if output is None else Path(output)
    if form is None and (form := _ENDINGS.get(path.suffix.lower() if path else "")) is None:
        cause = f"the name {path} does not tell the format" if path else "no format is given"
        raise InputError(cause, fix=f"give --format {'|'.join(_FORMATS)}, or a file that ends in {', '.join(_ENDINGS)}")
    if form not in _FORMATS:
        raise InputError(f"there is no format '{form}'", fix=choices(str(form), _FORMATS, "formats"))
    if path:
        check_writable(path, [source_name])
    return form


def write(export: Export, output: str | os.PathLike[str] | None) -> str | None:
    """The text, if there is no file to write."""
    path = None if output is None else Path(output)
    if export.format == "mtx":
        from smod._output.export.matrix_market import write_matrix

        write_matrix(export, path)
        return None
    if export.format == "prism":
        text = _prism(export)
    else:
        from smod._output.export.graphs import dot, graphml
        from smod.compiler.graph import graph_of

        text = (dot if export.format == "dot" else graphml)(graph_of(export.process()))
    if not path:
        return text
    write_atomically(path, text)
    return None


def _prism(export: Export) -> str:
    from smod._output.export.prism_compact import compact_program
    from smod._output.export.prism_explicit import explicit_program
    from smod._output.export.prism_expressions import NotCompactError

    checked = export.checked
    titles = {
        declaration.value.span: word
        for word, declaration in checked.declarations.items()
        if declaration.kind == "let" and not declaration.dimensions
    }
    try:
        return compact_program(export.program, export.values, checked.tree.source.name, titles)
    except NotCompactError as error:
        reason = str(error)
    return explicit_program(export.chain(), checked.tree.source.name, reason)
