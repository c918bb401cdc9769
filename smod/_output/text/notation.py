"""sympy expressions in Python's notation and in LaTeX."""

import re
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter, tex_greek_dictionary
from sympy.printing.str import StrPrinter

from smod._output.text.tables import greek_command, latex_text

_GROUP = 50  # terms in one bracket: Python's compiler recurses once for each term of a flat sum
_GREEK = {
    **{name: command for name, command in tex_greek_dictionary.items() if command.startswith("\\") and name.isalpha()},
    **{name: f"\\{name}" for name in re.split(" ", "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda")},
    **{name: f"\\{name}" for name in re.split(" ", "mu nu xi pi rho sigma tau upsilon phi chi psi omega")},
    "lam": r"\lambda",
    "lamb": r"\lambda",
    "lmbda": r"\lambda",
    "eps": r"\epsilon",
}


def reading_order(expression: Any) -> list[Any]:
    """Plain terms, then exponentials by their decay, but never a minus sign at the start."""
    if len(expression.args) > 4 * _GROUP:
        return list(expression.args)
    terms = sorted(expression.as_ordered_terms(), key=_decay)
    first = next((place for place, term in enumerate(terms) if not term.as_coeff_Mul()[0].is_negative), 0)
    return [terms.pop(first), *terms]


def _decay(term: Any) -> Any:
    exponent = sympy.Add(*(factor.exp for factor in sympy.Mul.make_args(term) if isinstance(factor, sympy.exp)))
    return (-exponent).sort_key()


def _template(text: str) -> Any:
    """A method of a printer, which writes the arguments into the text."""
    return lambda printer, expression: text.format(*map(printer._print, expression.args))


class _Python(StrPrinter):  # type: ignore[misc]
    """Uses no name but the symbols and `math`'s."""

    def _as_ordered_terms(self, expression: Any, order: Any = None) -> list[Any]:
        return reading_order(expression)

    def _print_Add(self, expression: Any, order: Any = None) -> str:
        if len(expression.args) <= 4 * _GROUP:
            return str(super()._print_Add(expression, order))
        parts = [self._monomial(term) for term in expression.args]
        while len(parts) > _GROUP:
            parts = [f"({' + '.join(parts[start : start + _GROUP])})" for start in range(0, len(parts), _GROUP)]
        return " + ".join(parts).replace("+ -", "- ")

    def _monomial(self, term: Any) -> str:
        """Without sympy's sorting of the factors, which is most of the time on a large polynomial."""
        return "*".join(
            self.parenthesize(factor, 40) if factor.args else str(factor) for factor in sympy.Mul.make_args(term)
        )

    _print_Exp1 = _template("e")
    _print_Infinity = _template("inf")
    _print_NegativeInfinity = _template("-inf")
    _print_Abs = _template("fabs({})")
    _print_ceiling = _template("ceil({})")
    _print_sign = _template("copysign(1, {})")
    _print_Heaviside = _template("(1 if {} > 0 else 0)")
    _print_Mod = _template("(({}) % ({}))")
    _print_binomial = _template("comb(floor({}), floor({}))")
    # `math` has no digamma function; a central difference of `lgamma` gives about ten digits.
    _print_polygamma = _template("((lgamma({1} + 1e-5) - lgamma({1} - 1e-5))/2e-5)")

    def _print_LatticeOp(self, expression: Any) -> str:
        sign = "<" if isinstance(expression, sympy.Min) else ">"
        extreme, *others = map(self._print, sorted(expression.args, key=sympy.default_sort_key))
        for other in others:
            extreme = f"({extreme} if {extreme} {sign} {other} else {other})"
        return str(extreme)

    def _print_Relational(self, expression: Any) -> str:
        return f"{self._print(expression.lhs)} {expression.rel_op} {self._print(expression.rhs)}"


class _Plain(_Python):
    """Also uses Python's own `min` and `max`."""

    def _print_LatticeOp(self, expression: Any) -> str:
        arguments = sorted(expression.args, key=sympy.default_sort_key)
        return f"{type(expression).__name__.lower()}({', '.join(map(self._print, arguments))})"


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, expression: Any, order: Any = None) -> list[Any]:
        return reading_order(expression)

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        return latex_name(symbol.name)


def python(expression: Any) -> str:
    return str(_Plain().doprint(expression))


def math_only(expression: Any) -> str:
    """For an `eval` that is given no built-in names."""
    return str(_Python().doprint(expression))


def latex(expression: Any) -> str:
    # Names that are words would run together without a space.
    has_words = any(latex_name(symbol.name).startswith((r"\mathrm", r"\text")) for symbol in expression.free_symbols)
    settings = {"mat_delim": "(", "mat_str": "array", "mul_symbol": r"\," if has_words else None}
    return str(_Latex(settings).doprint(expression))


def latex_name(name: str) -> str:
    """`lam_1` and `lam1` are both a lambda with a subscript."""
    head, *subscripts = [part for part in name.split("_") if part] or ["_"]
    if match := re.fullmatch(r"(\D+)(\d+)", head):
        head, subscripts = match[1], [match[2], *subscripts]

    def word(text: str) -> str:
        if text in _GREEK or (len(text) == 1 and greek_command(text)):
            return _GREEK.get(text) or str(greek_command(text))
        if text.isascii() and (text.isdigit() or (len(text) == 1 and text.isalpha())):
            return text
        return rf"\mathrm{{{text}}}" if text.isascii() and text.isalnum() else rf"\text{{{latex_text(text)}}}"

    return word(head) + (f"_{{{','.join(map(word, subscripts))}}}" if subscripts else "")
