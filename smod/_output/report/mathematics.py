"""A formula typeset as MathML, which a browser sets without scripts or downloads."""

from latex2mathml.converter import convert

from smod._numbers import readable
from smod._output.text import html
from smod._output.text.notation import latex, latex_name
from smod._output.text.results import formulas
from smod._results.formula import Formula
from smod.statelang.errors import NoAnswerError

_MOST_TERMS = 2000  # more take many seconds to lay out
_MOST_LINES, _MOST_OPEN_LINES = 400, 40
_SUBJECT = "?"  # holds the place of the measure's name
_ELSEWHERE = "'smod formula' writes it to a file"


def typeset(formula: Formula) -> str:
    """Only names and sympy's own output pass through LaTeX. All other text is escaped here."""
    if formula._terms > _MOST_TERMS:
        raise NoAnswerError(f"it has {formula._terms:,} terms", fix=_ELSEWHERE)
    parts, result = formula._parts
    equations = [(latex(name), formulas.latex_lines(value)) for name, value in parts]
    equations.append((rf"\text{{{_SUBJECT}}}", formulas.latex_lines(result)))
    if (count := sum(len(lines) for _, lines in equations)) > _MOST_LINES:
        raise NoAnswerError(f"it takes {count:,} lines", fix=_ELSEWHERE)
    rows = []
    for left, (first, *rest) in equations:
        opening = _inline(f"{left} = {first}", displayed=True)
        rows.append(f"<div>{opening.replace(f'<mtext>{_SUBJECT}<', f'<mtext>{html.text(formula.measure)}<')}</div>")
        rows += [f'<div class="continued">{_inline("{}" + line, displayed=True)}</div>' for line in rest]
    remarks = [f"{_inline(latex_name(name))} is {html.text(meaning)}." for name, meaning in formula.definitions.items()]
    if formula.values:
        values = (f"{_inline(latex_name(name))} = {readable(value, 12)}" for name, value in formula.values.items())
        remarks.append(f"In the model as written, {', '.join(values)}.")
    if formula.symbols:
        remarks.append(formulas.validity(_inline(latex(condition)) for condition in formula.conditions))
    remarks += [*map(html.text, formula.notes), "It was checked against the numerical solver at a random point."]
    shown = "\n".join(['<div class="equations">', *rows, "</div>", f"<p>{'<br>'.join(remarks)}</p>"])
    if count <= _MOST_OPEN_LINES:
        return shown
    summary = f"The formula of {html.text(formula.measure)} takes {count} lines. It is printed only if it is unfolded."
    return f"<details><summary>{summary}</summary>\n{shown}\n</details>"


def _inline(source: str, *, displayed: bool = False) -> str:
    # Without the braces, a power would be set on the closing bracket alone.
    source = source.replace(r"\left(", r"{\left(").replace(r"\right)", r"\right)}")
    markup = convert(rf"\displaystyle {source}" if displayed else source)
    return markup.replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")
