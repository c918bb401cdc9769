"""Chooses the format of an export, and hands the model to that format's writer."""

import os
from pathlib import Path

from smod._files import check_writable, replacing, write_atomically
from smod._results.export import Export
from smod.statelang.errors import InputError, choices

_ENDINGS = {".prism": "prism", ".sm": "prism", ".mtx": "mtx", ".graphml": "graphml", ".dot": "dot", ".gv": "dot"}
_FORMATS = list(dict.fromkeys(_ENDINGS.values()))


def checked_format(form: str | None, output: str | os.PathLike[str] | None, source_name: str) -> str:
    """Refuses a file that cannot be written before the work, not after."""
    path = None if output is None else Path(output)
    form = _format(form, path)
    if path:
        check_writable(path, [source_name])
    return form


def write(export: Export, output: str | os.PathLike[str] | None) -> str | None:
    """The text, if there is no file to write."""
    path = None if output is None else Path(output)
    if export.format == "mtx":
        _write_matrix(export, path)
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


def _format(form: str | None, path: Path | None) -> str:
    if form is not None:
        if form not in _FORMATS:
            raise InputError(f"there is no format '{form}'", fix=choices(str(form), _FORMATS, "formats"))
        return form
    if path and path.suffix.lower() in _ENDINGS:
        return _ENDINGS[path.suffix.lower()]
    cause = f"the name {path} does not tell the format" if path else "no format is given"
    raise InputError(cause, fix=f"give --format {'|'.join(_FORMATS)}, or a file that ends in {', '.join(_ENDINGS)}")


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


def _write_matrix(export: Export, path: Path | None) -> None:
    from smod._output.export.matrix_market import table_beside, write_generator, write_states

    if not path or (path.exists() and not path.is_file()):
        cause = "the format mtx is two files, the matrix and the table of its states"
        raise InputError(cause, fix="name the matrix, as in -o model.mtx; the table goes beside it")
    check_writable(table_beside(path), [export.checked.tree.source.name])
    chain = export.chain()
    export.progress(f"writing {len(chain.states):,} states")
    # Neither file is replaced until both are written.
    with replacing(path) as matrix:
        write_generator(chain, matrix)
        matrix.flush()
        with replacing(table_beside(path)) as table:
            write_states(chain, table)
