"""Which parameter the heading of a user's column names."""

from collections.abc import Sequence

from smod._input.tables.sheet import folded, name_and_unit
from smod.compiler.settings import canonical_key
from smod.statelang.errors import InputError


def key_named(heading: str, names: Sequence[str]) -> str | None:
    """By its exact name, else in any letter case or without a unit, if only one of the names fits."""
    plain = name_and_unit(heading)[0]
    for written in (heading, plain, folded(plain)):
        try:
            name, bracket, index = canonical_key(written).partition("[")
        except InputError:
            continue
        fits = [name] if name in names else [known for known in names if known.lower() == name.lower()]
        if len(fits) == 1:
            return fits[0] + bracket + index
    return None
