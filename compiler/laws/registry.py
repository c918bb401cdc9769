"""Finds a family by its name, and builds any law of the language from the values of its arguments."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable, Mapping, Sequence

from smod.compiler.laws.arguments import LawError, NoLawError, argument_text
from smod.compiler.laws.law import Fixed, Law
from smod.statelang.errors import InputError, choices
from smod.statelang.source import Span
from smod.statelang.vocabulary import LAWS


@functools.cache
def family_named(name: str) -> type[Law]:
    """The family `some_name` of the vocabulary is the class `SomeName` in families/some_name.py."""
    if name == "fixed":
        return Fixed
    if name not in LAWS:
        raise InputError(f"there is no law '{name}'", fix=choices(name, list(LAWS), "laws"))
    module = importlib.import_module(f"{__package__}.families.{name}")
    family: type[Law] = getattr(module, name.title().replace("_", ""))
    return family


def make_law(name: str, arguments: Mapping[str, float], parts: Sequence[Law] = ()) -> Law:
    """`arguments` are the law's own, and `parts` the laws inside it. Raises LawError or NoLawError."""
    family = family_named(name)
    family.check_arguments(arguments)
    return family.from_arguments(arguments, parts)


def build(
    name: str, arguments: Mapping[str, float], parts: Sequence[Law], span: Span | None, where: Callable[[], str] = str
) -> Law:
    """As `make_law`, with an error for the user. `where` ends its cause."""
    try:
        return make_law(name, arguments, parts)
    except LawError as error:
        subject = "a time" if name == "fixed" else f"{argument_text(error.argument)} of {name}"
        cause, fix = f"{subject} is {arguments[error.argument]:.12g}", f"it must be {error.demand}"
    except NoLawError as error:
        cause, fix = error.args
    raise InputError(cause + where(), span, fix)
