"""Chooses the format of an export, and hands the model to its writer."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

from smod._files import check_writable, replacing, write_atomically
from smod.compiler.driver import Compiler
from smod.compiler.expressions.values import Settings
from smod.compiler.space.exploration import TooManyStatesError
from smod.statelang import limits
from smod.statelang.errors import InputError, choices

_ENDINGS = {".prism": "prism", ".sm": "prism", ".mtx": "mtx", ".graphml": "graphml", ".dot": "dot", ".gv": "dot"}
# The states that each format lists, unless the user has given another limit.
_MOST_STATES = {"prism": 1_000_000, "mtx": limits.STATES, "graphml": 20_000, "dot": 2_000}
_CHECKED_STATES = 100_000  # so many are explored for their errors, even where the export needs none


def export(
    compiler: Compiler, settings: Settings, output: str | os.PathLike[str] | None, form: str | None
) -> str | None:
    path = None if output is None else Path(output)
    form = _format(form, path)
    inputs = [compiler.checked.tree.source.name]
    if path:
        check_writable(path, inputs)
    if compiler.max_states == limits.STATES != _MOST_STATES[form]:
        compiler = Compiler(compiler.checked, _MOST_STATES[form], compiler.progress)
    if form == "mtx":
        _write_matrix(compiler, settings, path, inputs)
        return None
    if form == "prism":
        text = _prism(compiler, settings)
    else:
        from smod._output.export.graphs import dot, graphml
        from smod.compiler.graph import graph_of

        text = (dot if form == "dot" else graphml)(graph_of(compiler.process(settings)))
    if not path:
        return text
    write_atomically(path, text)
    return None


def _format(form: str | None, path: Path | None) -> str:
    if form is not None:
        if form not in _MOST_STATES:
            raise InputError(f"there is no format '{form}'", fix=choices(str(form), _MOST_STATES, "formats"))
        return form
    if path and path.suffix.lower() in _ENDINGS:
        return _ENDINGS[path.suffix.lower()]
    cause = f"the name {path} does not tell the format" if path else "no format is given"
    raise InputError(cause, fix=f"give --format {'|'.join(_MOST_STATES)}, or a file that ends in {', '.join(_ENDINGS)}")


def _prism(compiler: Compiler, settings: Settings) -> str:
    from smod._output.export.prism_compact import compact_program
    from smod._output.export.prism_explicit import explicit_program
    from smod._output.export.prism_expressions import NotCompactError
    from smod.solvers.engines.states.tangible import tangible_chain

    program, values = compiler.program(settings)
    checked = compiler.checked
    with contextlib.suppress(TooManyStatesError):
        Compiler(checked, min(_CHECKED_STATES, compiler.max_states)).process(settings, lumped=True)
    titles = {
        declaration.value.span: word
        for word, declaration in checked.declarations.items()
        if declaration.kind == "let" and not declaration.dimensions
    }
    try:
        return compact_program(program, values, checked.tree.source.name, titles)
    except NotCompactError as error:
        reason = str(error)
    chain = tangible_chain(compiler.process(settings), compiler.max_states)
    return explicit_program(chain, checked.tree.source.name, reason)


def _write_matrix(compiler: Compiler, settings: Settings, path: Path | None, inputs: list[str]) -> None:
    from smod._output.export.matrix_market import table_beside, write_generator, write_states
    from smod.solvers.engines.states.tangible import tangible_chain

    if not path or (path.exists() and not path.is_file()):
        cause = "the format mtx is two files, the matrix and the table of its states"
        raise InputError(cause, fix="name the matrix, as in -o model.mtx; the table goes beside it")
    check_writable(table_beside(path), inputs)
    chain = tangible_chain(compiler.process(settings), compiler.max_states)
    compiler.progress(f"writing {len(chain.states):,} states")
    # Neither file is replaced until both are written.
    with replacing(path) as matrix:
        write_generator(chain, matrix)
        matrix.flush()
        with replacing(table_beside(path)) as table:
            write_states(chain, table)
