"""What to tell someone whose formula is out of reach, or who asks for a symbol that it lacks."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from smod.compiler.exact.field import Field, Ratio
from smod.compiler.expressions import scalars
from smod.compiler.process import Process

_MOST_NAMED = 6


def smaller(declared: Process) -> str:
    folded = list(declared.space.program.folded.items())[:_MOST_NAMED]
    sizes = ", ".join(f"{key} = {scalars.show(value)}" for key, value in folded)
    return f"make the model smaller (it has {sizes})" if sizes else "use 'smod solve'"


def what_to_fix(declared: Process, symbols: Mapping[str, Any], field: Field, rates: Iterable[Ratio]) -> str:
    """The symbols in most rates and exponentials cost most terms."""
    atoms = [*field.atoms, *(field.atoms[number] for rate in rates for number in rate.atoms())]
    counts = Counter(symbol for atom in atoms for symbol in atom.free_symbols)
    parameters, arrays = declared.space.program.parameters, defaultdict(set)
    for key, parameter in parameters.items():
        arrays[parameter.name].add(declared.values.parameter(key))
    weights: Counter[str] = Counter()
    for key, symbol in symbols.items():
        name = parameters[key].name
        value: Any = declared.values.parameter(key)
        # One flag sets a whole array whose elements are alike.
        weights[f"--set {name if len(arrays[name]) == 1 else key}={scalars.show(value)}"] += counts[symbol]
    flags = [flag for flag, weight in weights.most_common() if weight]
    if not flags:
        return smaller(declared)
    chosen = flags[: min((len(flags) + 1) // 2, _MOST_NAMED)]
    return f"fix parameters, as with {' '.join(chosen)}, or {smaller(declared)}"


def why_no_symbol(declared: Process, keys: list[str]) -> str:
    if not keys:
        return "the model has no such parameter"
    if declared.values.is_set(keys[0]):
        return "it is set"
    if keys[0] in declared.space.program.shaping_keys(declared.values):
        return "a range, guard or condition reads it"
    return "it is defined from other parameters"
