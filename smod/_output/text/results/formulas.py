"""A formula as text, LaTeX, a Python function or JSON."""

import keyword
import math
import re
from collections.abc import Iterable
from typing import Any

import sympy

from smod._output.text.notation import latex, latex_name, math_only, python, reading_order
from smod._output.text.tables import Table, latex_text, markdown_text, text
from smod._results.formula import Formula
from smod.solvers.answer import FormulaStep

_LINE = 46  # signs that fit a line of print, beside the left-hand side
_LARGEST_COEFFICIENT = 1e100  # the product of a few such still fits in a float


def validity(conditions: Iterable[str]) -> str:
    further = ", ".join(conditions)
    return f"It holds for positive rates and times{f' with {further}' if further else ''}."


def _remarks(formula: Formula) -> list[str]:
    remarks = []
    if formula._small:
        remarks.append(f"This is the leading term for small {', '.join(map(str, formula._small))}.")
    if formula.symbols:
        remarks.append(validity(map(python, formula.conditions)))
    return [*remarks, *formula.notes]


def as_text(formula: Formula) -> str:
    parts, result = formula._parts
    paragraphs = [_step_text(step) for step in formula.steps]
    paragraphs.append("\n".join(f"{name} = {python(value)}" for name, value in parts))
    subject = f"d {formula.measure} / d {formula._derivative}" if formula._derivative else formula.measure
    paragraphs.append(f"{subject} {'~' if formula._small else '='} {python(result)}")
    paragraphs.append("\n".join(f"{name}: {meaning}" for name, meaning in formula.definitions.items()))
    paragraphs.append("\n".join([*_remarks(formula), "Checked against the numerical solver at a random point."]))
    return "\n\n".join(filter(None, paragraphs))


def _step_text(step: FormulaStep) -> str:
    heading = f"{step.name}: {step.meaning}"
    if not step.rows:
        equation = f"{step.name} = {python(step.value)}"
        return f"{heading}\n{equation}" if step.meaning else equation
    cells = [[python(entry) for entry in row] for row in step.value.tolist()]
    grid = text(Table(["", *step.columns], [[name, *row] for name, row in zip(step.rows, cells, strict=True)]))
    if max(map(len, grid.splitlines())) > 120:
        grid = "\n".join(
            f"{step.name}[{row}; {column}] = {cell}"
            for row, line in zip(step.rows, cells, strict=True)
            for column, cell in zip(step.columns, line, strict=True)
            if cell != "0"
        )
    return f"{heading}\n{grid}"


def as_latex(formula: Formula) -> str:
    after = [f"${latex_name(name)}$ is {latex_text(meaning)}." for name, meaning in formula.definitions.items()]
    if formula.conditions:
        after.append(validity(f"${latex(condition)}$" for condition in formula.conditions))
    return "\n".join([r"{\allowdisplaybreaks\begin{align*}", _aligned(formula), r"\end{align*}}", *after])


def as_display(formula: Formula) -> str:
    """One display that both MathJax and KaTeX can set."""
    return "\n".join([r"$$\begin{aligned}", _aligned(formula), r"\end{aligned}$$"])


def as_markdown(formula: Formula) -> str:
    meanings = [f"${latex_name(name)}$ is {markdown_text(meaning)}." for name, meaning in formula.definitions.items()]
    return "\n\n".join([as_display(formula), *meanings, *map(markdown_text, _remarks(formula))])


def _aligned(formula: Formula) -> str:
    parts, result = formula._parts
    subject = rf"\text{{{latex_text(formula.measure)}}}"
    if formula._derivative:
        subject = rf"\frac{{\partial\, {subject}}}{{\partial {latex(formula._derivative)}}}"
    lines = [line for step in formula.steps for line in _step_latex(step)]
    for name, value in parts:
        lines += _equation(latex(name), "=", value)
    lines += _equation(subject, r"\approx" if formula._small else "=", result)
    return " \\\\\n".join(lines)


def _step_latex(step: FormulaStep) -> list[str]:
    name = latex_name(step.name)
    if not step.rows or _width(step.value) <= _LINE:
        return _equation(name, "=", step.value)
    entries = sorted(step.value.todok().items())
    return [line for (i, j), entry in entries for line in _equation(f"{name}[{i},{j}]", "=", entry)]


def _signs(source: str) -> int:
    """Roughly how many signs TeX sets. Operators count twice, for the space around them."""
    source = re.sub(r"\\(left|right|[bB]ig|mathrm|text|frac|quad|,)|[\s{}^_&]", "", source)
    return len(re.sub(r"\\[a-zA-Z]+", "x", source)) + len(re.findall("[-+=]", source))


def _width(value: Any) -> int:
    if value.is_Matrix:
        return sum(max(map(_width, column)) + 2 for column in value.T.tolist())
    return _signs(latex(value)) if value.is_Add else max(_signs(latex(part)) for part in sympy.fraction(value))


def _equation(left: str, sign: str, value: Any) -> list[str]:
    first, *rest = latex_lines(value)
    return [f"{left} &{sign} {first}", *(rf"&\quad {{}} {line}" for line in rest)]


def latex_lines(value: Any) -> list[str]:
    """TeX breaks no displayed line by itself, so a long one is broken between terms or factors."""
    if value.is_Matrix or _width(value) <= _LINE:
        return [latex(value)]
    lines = [""]
    for piece in _sum_pieces(value):
        if lines[-1] and _signs(lines[-1] + " " + piece) > _LINE:
            lines.append("")
        lines[-1] += f" {piece}"
    return [line.lstrip() for line in lines]


def _sum_pieces(value: Any) -> list[str]:
    """The source, cut wherever a line may break."""
    pieces: list[str] = []
    for term in reading_order(value) if value.is_Add else [value]:
        negative = term.as_coeff_Mul()[0].is_negative
        first, *rest = _product_pieces(sympy.Mul(-1, term) if negative else term)
        pieces += [f"- {first}" if negative else f"+ {first}" if pieces else first, *rest]
    return pieces


def _product_pieces(value: Any) -> list[str]:
    if not value.is_Add and _width(value) <= _LINE // 2:
        return [latex(value)]
    top, bottom = sympy.fraction(value, exact=True)
    if any(factor.is_Add or (factor.is_Pow and factor.base.is_Add) for factor in sympy.Mul.make_args(bottom)):
        below = _sum_pieces(bottom) if bottom.is_Add else _product_pieces(bottom)
        return [*_product_pieces(top), *_enclosed(r"\Big/ \Big[", below, r"\Big]")]
    factors = sympy.Mul.make_args(value)
    sums = [factor for factor in factors if factor.is_Add or (factor.is_Pow and factor.base.is_Add)]
    plain = sympy.Mul(*(factor for factor in factors if factor not in sums))
    if not sums:
        return [latex(plain)]
    pieces = []
    for factor in sums:
        base, power = factor.as_base_exp()
        inner = [latex(base)] if _width(base) <= _LINE // 2 else _sum_pieces(base)
        pieces += _enclosed(r"\big(", inner, r"\big)" + ("" if power == 1 else f"^{{{latex(power)}}}"))
    return pieces if plain == 1 else _enclosed(latex(plain), pieces, "")


def _enclosed(opening: str, pieces: list[str], closing: str) -> list[str]:
    opened = [f"{opening} {pieces[0]}", *pieces[1:]]
    return [*opened[:-1], f"{opened[-1]} {closing}".rstrip()]


def as_python(formula: Formula) -> str:
    parts, result = formula._parts
    name = formula.measure + (f"_by_{formula._derivative}" if formula._derivative else "")
    name = re.sub(r"\W+", "_", name).strip("_")
    name += "_" * (keyword.iskeyword(name) or hasattr(math, name) or not name)
    body = [*(f"{part} = {python(value)}" for part, value in parts), f"return {python(result)}"]
    arguments = [*formula.definitions, *(f"{symbol}={value!r}" for symbol, value in formula.values.items())]
    words = set(re.findall(r"[^\W\d]\w*", " ".join([*body, *arguments])))
    imported = sorted(word for word in words if hasattr(math, word) and not word.startswith("_"))
    remarks = [*(f"{entry} is {meaning}." for entry, meaning in formula.definitions.items()), *_remarks(formula)]
    lines = [f"from math import {', '.join(imported)}"] if imported else []
    lines += ["from scipy.special import expn as expint"] * any("expint(" in line for line in body)  # `math` lacks it
    lines += ["", ""] * bool(lines)
    lines.append(f"def {name}({', '.join(arguments)}):")
    lines += [f"    # {' '.join(remark.split())}" for remark in remarks]
    return "\n".join([*lines, *(f"    {line}" for line in body)])


def _one_expression(formula: Formula) -> str:
    """Expanded, unless that would overflow floating point; the parts are then assigned within the expression."""
    parts, result = formula._parts
    if not parts or all(
        max(abs(number.p), number.q) < _LARGEST_COEFFICIENT for number in formula.expression.atoms(sympy.Rational)
    ):
        return math_only(formula.expression)
    return f"({', '.join(f'{name} := {math_only(value)}' for name, value in parts)}, {math_only(result)})[-1]"


def as_json(formula: Formula) -> dict[str, Any]:
    parts, result = formula._parts

    def step(matrix: FormulaStep) -> dict[str, Any]:
        value = [list(map(python, row)) for row in matrix.value.tolist()] if matrix.rows else python(matrix.value)
        return {**matrix._asdict(), "value": value}

    return {
        "measure": formula.measure,
        "formula": _one_expression(formula),
        "symbols": {key: str(symbol) for key, symbol in formula.symbols.items()},
        "values": formula.values,
        "definitions": formula.definitions,
        "conditions": [python(condition) for condition in formula.conditions],
        "subexpressions": {**{str(name): python(value) for name, value in parts}, "result": python(result)}
        if parts
        else {},
        "latex": as_latex(formula),
        "python": as_python(formula),
        "steps": [step(matrix) for matrix in formula.steps],
        "notes": formula.notes,
        "warnings": formula.warnings,
    }
