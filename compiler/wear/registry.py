"""Finds a family of wear process by its name."""

import functools
import importlib

from smod.compiler.wear.process import WearProcess
from smod.statelang.errors import InputError, choices
from smod.statelang.vocabulary import PROCESSES


@functools.cache
def family_named(name: str) -> type[WearProcess]:
    """The family `some_name` of the vocabulary is the class `SomeName` in families/some_name.py."""
    if name not in PROCESSES:
        raise InputError(f"there is no wear process '{name}'", fix=choices(name, list(PROCESSES), "wear processes"))
    module = importlib.import_module(f"{__package__}.families.{name}")
    family: type[WearProcess] = getattr(module, name.title().replace("_", ""))
    return family
