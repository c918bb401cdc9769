"""Which parameters stay symbols in a formula, their names, and a generic point for them."""

from __future__ import annotations

import builtins
import keyword
import math
import random
import re
import unicodedata
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from smod.compiler.driver import Compiler
from smod.compiler.expressions.parameters import Parameter
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Settings, Values
from smod.compiler.program import Program
from smod.statelang import syntax
from smod.statelang.checking.checker import CheckedTree
from smod.statelang.errors import InputError

_OWNED = frozenset(keyword.kwlist) | {name for name in (*vars(math), *vars(builtins)) if not name.startswith("_")}


def free_symbols(checked: CheckedTree, program: Program, values: Values) -> dict[str, str]:
    """The key of each parameter that stays a symbol, and its name in Python."""
    shaping = program.shaping_keys(values)
    free = [
        parameter
        for key, parameter in program.parameters.items()
        if not (values.is_set(key) or key in shaping or parameter.definition.kind == "condition")
        and (parameter.law or not _is_derived(checked, parameter))
    ]
    names: dict[str, str] = {}
    taken = set(_OWNED)
    for parameter in sorted(free, key=lambda parameter: bool(parameter.shape)):
        name = unicodedata.normalize("NFKC", re.sub(r"[\[,]", "_", parameter.key).replace("-", "m").rstrip("]"))
        name = name if name.isidentifier() else re.sub(r"\W|^\d", "_", name)
        while name in taken:
            name += "_"
        taken.add(name)
        names[parameter.key] = name
    return {parameter.key: names[parameter.key] for parameter in free}


def _is_derived(checked: CheckedTree, parameter: Parameter) -> bool:
    node = checked.declarations[parameter.name].value
    for position in parameter.position:
        if isinstance(node, syntax.List):
            node = node.items[position]
    return any(True for _ in _names(node))


def _names(node: Any) -> Iterator[syntax.Name]:
    if isinstance(node, syntax.Name):
        yield node
    elif isinstance(node, syntax.Call):
        yield from _names(tuple(argument.value for argument in node.arguments))
    elif isinstance(node, tuple):
        for child in node[hasattr(node, "span") :]:
            yield from _names(child)


def generic_point(compiler: Compiler, settings: Settings, keys: list[str]) -> dict[str, Fraction]:
    """Seeded random values near the declared ones, off 0, 1 and infinity, at which the model is valid.

    A symbol that cannot move alone, such as one of two probabilities that must sum to 1, keeps its value.
    """
    _, values = compiler.program(settings)
    declared = {key: values.scalar(Term("parameter", "real", data=key)) for key in keys}
    generator = random.Random(0)

    def near(key: str, low: float, high: float) -> Fraction:
        value = float(declared[key])
        value = 0.01 if not value else math.copysign(1, value) if math.isinf(value) else value
        return Fraction(f"{value * generator.uniform(low, high):.5g}")

    def is_valid(point: dict[str, Fraction]) -> bool:
        try:
            compiler.process({**settings, **point}, lumped=True, symbols=keys)
        except InputError:
            return False
        return True

    if is_valid(point := {key: near(key, 0.7, 0.95) for key in keys}):
        return point
    compiler.process(settings, lumped=True, symbols=keys)
    point = {key: Fraction(value) for key, value in declared.items() if math.isfinite(value)}
    for key in keys:
        trials = ({**point, key: near(key, *span)} for span in ((0.9, 0.99), (1.01, 1.1), (1e-6, 1e-5)))
        point = next((trial for trial in trials if is_valid(trial)), point)
    return point
