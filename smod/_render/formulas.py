"""A formula as text, LaTeX, a Python function or JSON."""

from __future__ import annotations

import keyword
import math
import re
from typing import TYPE_CHECKING, Any

import sympy

from smod._render.notation import latex, latex_name, python
from smod._render.tables import Table, latex_text, text

if TYPE_CHECKING:
    from smod._formula import Formula, FormulaStep

_LATEX_LINE = 200  # characters of source that still fit a line of print


def _subject(formula: Formula) -> str:
    subject = formula.measure
    return f"d {subject} / d {formula._derivative}" if formula._derivative else subject


def _remarks(formula: Formula) -> list[str]:
    remarks = []
    if formula._small:
        remarks.append(f"This is the leading term for small {', '.join(map(str, formula._small))}.")
    if formula.symbols:
        demands = ["positive rates and times", *map(python, formula.conditions)]
        remarks.append(f"It holds for {', '.join(demands)}.")
    return [*remarks, *formula.notes]


def as_text(formula: Formula) -> str:
    parts, result = formula._parts
    paragraphs = [_step_text(step) for step in formula.steps]
    paragraphs.append("\n".join(f"{name} = {python(value)}" for name, value in parts))
    paragraphs.append(f"{_subject(formula)} {'~' if formula._small else '='} {python(result)}")
    paragraphs.append("\n".join(f"{name}: {meaning}" for name, meaning in formula.definitions.items()))
    paragraphs.append("\n".join([*_remarks(formula), "Checked against the numerical solver at a random point."]))
    return "\n\n".join(filter(None, paragraphs))


def _step_text(step: FormulaStep) -> str:
    heading = f"{step.name}: {step.meaning}"
    if not step.rows:
        return f"{heading}\n{step.name} = {python(step.value)}"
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
    parts, result = formula._parts
    subject = rf"\text{{{latex_text(formula.measure)}}}"
    if formula._derivative:
        subject = rf"\frac{{\partial\, {subject}}}{{\partial {latex(formula._derivative)}}}"
    lines = [line for step in formula.steps for line in _step_latex(step)]
    for name, value in parts:
        lines += _equation(latex(name), "=", value)
    lines += _equation(subject, r"\approx" if formula._small else "=", result)
    body = " \\\\\n".join(lines)
    after = [f"${latex_name(name)}$ is {latex_text(meaning)}." for name, meaning in formula.definitions.items()]
    if formula.conditions:
        after.append(
            f"It holds for positive rates and times, {', '.join(f'${latex(c)}$' for c in formula.conditions)}."
        )
    return "\n".join([r"{\allowdisplaybreaks\begin{align*}", body, r"\end{align*}}", *after])


def _step_latex(step: FormulaStep) -> list[str]:
    name = latex_name(step.name)
    if not step.rows or len(latex(step.value)) < _LATEX_LINE * len(step.rows):
        return _equation(name, "=", step.value)
    entries = sorted(step.value.todok().items())
    return [line for (i, j), entry in entries for line in _equation(f"{name}[{i},{j}]", "=", entry)]


def _equation(left: str, sign: str, value: Any) -> list[str]:
    """TeX breaks no displayed line by itself, so a long sum is broken between its terms."""
    whole = latex(value)
    if value.is_Matrix or len(whole) <= _LATEX_LINE:
        return [f"{left} &{sign} {whole}"]
    factors = sympy.Mul.make_args(value)
    below = [factor.is_Pow and factor.exp.is_negative for factor in factors]
    pieces = _pieces([factor for factor, low in zip(factors, below, strict=True) if not low]) or ["1"]
    if any(below):
        pieces += [r"\Big/ \Big\{", *_pieces([1 / f for f, low in zip(factors, below, strict=True) if low]), r"\Big\}"]
    lines = [f"{left} &{sign}"]
    for piece in pieces:
        if len(lines[-1]) + len(piece) > _LATEX_LINE * 0.75 and len(lines[-1]) > len(left) + 20:
            lines.append(r"&\quad {}")
        lines[-1] += f" {piece}"
    return lines


def _pieces(factors: list[Any]) -> list[str]:
    found = []
    for factor in factors:
        base, power = factor.args if factor.is_Pow and factor.base.is_Add else (factor, 1)
        if not base.is_Add:
            found.append(f"({latex(factor)})" if factor.is_negative else rf"{latex(factor)}\,")
            continue
        terms = sorted(base.args, key=lambda term: term.could_extract_minus_sign())
        found.append(r"\big(")
        for number, term in enumerate(terms):
            negative = term.could_extract_minus_sign()
            found += [
                "-" if negative else "+" if number else "",
                *_pieces(list(sympy.Mul.make_args(-term if negative else term))),
            ]
        found.append(r"\big)" + ("" if power == 1 else f"^{{{latex(power)}}}"))
    return found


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
    lines = [f"from math import {', '.join(imported)}", "", ""] if imported else []
    lines.append(f"def {name}({', '.join(arguments)}):")
    lines += [f"    # {' '.join(remark.split())}" for remark in remarks]
    return "\n".join([*lines, *(f"    {line}" for line in body)])


def as_json(formula: Formula) -> dict[str, Any]:
    parts, result = formula._parts

    def step(found: FormulaStep) -> dict[str, Any]:
        value = [list(map(python, row)) for row in found.value.tolist()] if found.rows else python(found.value)
        return {**found._asdict(), "value": value}

    return {
        "measure": formula.measure,
        "formula": python(formula.expression),
        "symbols": {key: str(symbol) for key, symbol in formula.symbols.items()},
        "values": formula.values,
        "definitions": formula.definitions,
        "conditions": [python(condition) for condition in formula.conditions],
        "subexpressions": {**{str(name): python(value) for name, value in parts}, "result": python(result)}
        if parts
        else {},
        "latex": as_latex(formula),
        "python": as_python(formula),
        "steps": [step(found) for found in formula.steps],
        "notes": formula.notes,
        "warnings": formula.warnings,
    }
