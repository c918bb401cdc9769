"""What smod raises, and the located message that errors and warnings share."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple

from smod.statelang.source import Span


class Diagnostic(NamedTuple):
    cause: str
    span: Span | None = None
    fix: str | None = None

    def render(self, severity: str) -> str:
        lines = [f"{severity}: {self.cause}"]
        if self.span:
            lines = [f"{self.span.place}: {lines[0]}", self.span.excerpt()]
        if self.fix:
            lines.append(f"hint: {self.fix}")
        return "\n".join(lines)


class SmodError(Exception):
    """Base of smod's errors. `str(error)` gives the place, the cause and the likely fix."""

    def __init__(self, cause: str, span: Span | None = None, fix: str | None = None) -> None:
        super().__init__(cause, span, fix)
        self.cause = cause
        self.fix = fix
        self._span = span

    @property
    def line(self) -> int | None:
        return self._span.line if self._span else None

    @property
    def column(self) -> int | None:
        return self._span.column if self._span else None

    def __str__(self) -> str:
        return Diagnostic(self.cause, self._span, self.fix).render("error")


class InputError(SmodError):
    """The model, a setting or a file is wrong, or past a limit. The command exits with 2."""


class NoAnswerError(SmodError):
    """The input is valid but has no answer: infeasible, or out of reach. The command exits with 1."""


def suggestion(word: str, known: Iterable[str]) -> str | None:
    """A spelling hint, if one of the known words is close."""
    by_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower()[:100], by_case, n=1, cutoff=0.6)
    return f"did you mean '{by_case[close[0]]}'?" if close else None


def choices(word: str, known: Iterable[str], subject: str) -> str:
    """A spelling hint, or else the list of what there is."""
    names = list(known)
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return suggestion(word, names) or (f"the {subject} are {listed}" if names else f"there are no {subject}")
