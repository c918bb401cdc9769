"""What the Tab key offers, by click's protocol. Nothing here imports numpy, since the user is waiting."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click
from click import shell_completion
from click.shell_completion import CompletionItem

if TYPE_CHECKING:
    from smod.statelang.checking.checker import CheckedTree

VARIABLE = "_SMOD_COMPLETE"
_INSTRUCTIONS = [f"{shell}_{step}" for step in ("source", "complete") for shell in ("bash", "zsh", "fish")]
_LARGEST_MODEL = 100_000  # bytes; more would take too long to parse


class _Bash(shell_completion.BashComplete):
    def get_completion_args(self) -> tuple[list[str], str]:
        """bash cuts `n=8` into three words, of which click would take the second for MODEL."""
        pieces, incomplete = super().get_completion_args()
        words: list[str] = []
        for before, piece in zip(["", *pieces], pieces, strict=False):
            if words and {before, piece} & {"=", ":"}:
                words[-1] += piece
            else:
                words.append(piece)
        if words and words[-1].startswith("--"):
            words[-1] = words[-1].removesuffix("=")
        elif words and (incomplete == "=" or words[-1].endswith("=")):
            incomplete = words.pop() + incomplete
        return words, incomplete


class _WholeWords(shell_completion.ShellComplete):
    def get_completions(self, args: list[str], incomplete: str) -> list[CompletionItem]:
        """zsh and fish replace the whole of `--format=c`, where click offers only `csv`."""
        flag, equals, _ = incomplete.partition("=")
        offered = super().get_completions(args, incomplete)
        if flag.startswith("--") and equals:
            return [CompletionItem(f"{flag}={item.value}") for item in offered if item.type == "plain"]
        return offered


class _Zsh(_WholeWords, shell_completion.ZshComplete):
    pass


class _Fish(_WholeWords, shell_completion.FishComplete):
    pass


def answer(command: click.Command) -> int:
    """Prints the script for a shell, or the words that it asks for, and gives the exit status."""
    instruction = os.environ[VARIABLE]
    if instruction not in _INSTRUCTIONS:
        print(
            f"error: {VARIABLE} is '{instruction}'\nhint: use bash_source, zsh_source or fish_source", file=sys.stderr
        )
        return 2
    for shell in (_Bash, _Zsh, _Fish):
        shell_completion.add_completion_class(shell)
    with contextlib.suppress(Exception):  # a message would land in the middle of the user's line
        return shell_completion.shell_complete(command, {}, "smod", VARIABLE, instruction)
    return 1


def files(_context: click.Context, _parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    return _with_files((), typed)


def models(_context: click.Context, _parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    from smod.models import bundled

    return _with_files(bundled(), typed)


def models_and_tables(_context: click.Context, _parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    from smod.models import bundled
    from smod.models.published import published

    return _with_files({*bundled(), *published()}, typed)


def failure_logs(_context: click.Context, _parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    from smod.models.published import logs

    return _with_files(logs(), typed)


def examples(_context: click.Context, _parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    from smod.models import bundled
    from smod.models.published import logs

    return _matching([*bundled(), *logs()], typed)


def measures(context: click.Context, _parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    """Without `cost(PART)` and `rate(LABEL)`, whose brackets click's script for bash would not quote."""
    model = _model(context)
    return _matching(filter(str.isidentifier, {*model.measures, *_declared(model, "measure")}), typed)


def parameters(context: click.Context, _parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    return _matching(_declared(_model(context), "param", "decide"), typed)


def settings(context: click.Context, _parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    if "=" in typed:
        return []
    values = _declared(_model(context), "param", "decide")
    offered = _matching((f"{name}=" for name in values), typed)
    if len(offered) == 1 and _shell() != "fish":
        # bash and zsh put a space after a lone match. With the model's own value as a second, they stop at the `=`.
        name = offered[0].value
        offered.append(CompletionItem(name + values[name[:-1]]))
    return offered


def _model(context: click.Context) -> CheckedTree:
    """Raises if there is none, so that nothing is offered."""
    from smod._input.models import checked_file

    # While an option lacks its value, click leaves the arguments unassigned.
    path = os.path.expanduser(context.params.get("path") or context.args[0])
    if os.path.exists(path) and not os.path.isdir(path) and not 0 < os.path.getsize(path) <= _LARGEST_MODEL:
        raise ValueError("a large file, or a pipe that reading would drain")
    return checked_file(path)


def _declared(model: CheckedTree, *kinds: str) -> dict[str, str]:
    """Each name, with its value as written."""
    declared = {name: line for name, line in model.declarations.items() if line.kind in kinds}
    return {name: " ".join(line.value.span.text.split()) for name, line in declared.items()}


def _matching(words: Iterable[str], typed: str) -> list[CompletionItem]:
    return [CompletionItem(word) for word in sorted(words) if word.startswith(typed)]


def _with_files(names: Iterable[str], typed: str) -> list[CompletionItem]:
    offered = _matching(names, typed)
    if offered and _shell() == "bash":  # it offers either words or files, so here the files must be words
        visible = (name + "/" * os.path.isdir(name) for name in os.listdir() if not name.startswith("."))
        return offered + _matching(visible, typed)
    return [*offered, CompletionItem(typed, type="file")]


def _shell() -> str:
    return os.environ[VARIABLE].partition("_")[0]
