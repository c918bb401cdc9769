"""The availability of distinct units with one crew as a formula, against Storm's parametric engine."""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from typing import Any

import stormpy
import sympy

import smod
from benchmarks.storm import storm_program
from benchmarks.timing import Comparison, best_times, within

CUT_OFF = 60
TOLERATED = 1


def smod_text(units: int) -> str:
    return f"""
        param lam[1..{units}] = 0.01
        param mu[1..{units}] = 0.5
        var ok[1..{units}] = true
        down when count(not ok[i] for i in 1..{units}) > {TOLERATED}
        for i in 1..{units} {{
          ok[i] -> ok[i] = false rate lam[i]
          not ok[i] and all(ok[j] for j in 1..i-1) -> ok[i] = true rate mu[i]
        }}
    """


def prism_text(units: int) -> str:
    numbers = range(1, units + 1)
    lines = ["ctmc", *(f"const double {rate}_{i};" for i in numbers for rate in ("lam", "mu")), "module crew"]
    lines += [f"  ok{i} : bool init true;" for i in numbers]
    for i in numbers:
        served = " & ".join([f"!ok{i}", *(f"ok{j}" for j in range(1, i))])
        lines.append(f"  [] ok{i} -> lam_{i} : (ok{i}'=false);")
        lines.append(f"  [] {served} -> mu_{i} : (ok{i}'=true);")
    failed = " + ".join(f"(ok{i} ? 0 : 1)" for i in numbers)
    return "\n".join([*lines, "endmodule", f'label "up" = {failed} <= {TOLERATED};'])


def own_formula(units: int) -> Any:
    """From the text to a checked sympy expression."""
    sympy.core.cache.clear_cache()
    return smod.loads(smod_text(units)).formula().expression


def storm_formula(units: int) -> str:
    program = storm_program(prism_text(units))
    query = stormpy.parse_properties('LRA=? ["up"]', program)[0]
    model = stormpy.build_model[stormpy.RationalFunction](program, query)
    result = stormpy.model_checking(model, query, only_initial_states=True)
    return str(result.get_value(model.initial_states[0]))


def agree(own: Any, storms: str) -> bool:
    """Exactly, at a rational point."""
    point = {symbol: sympy.Rational(k, k * k + 7) for k, symbol in enumerate(sorted(own.free_symbols, key=str), 1)}
    values = {str(symbol): Fraction(value.p, value.q) for symbol, value in point.items()}
    return bool(own.xreplace(point) == eval(storms.replace("^", "**"), values))


def compare() -> Iterator[Comparison]:
    for units, repeats in ((3, 5), (4, 1)):
        ((own, expression),) = best_times(partial(own_formula, units), repeats=repeats)
        # Storm keeps the factors that it has met, so each of its runs gets a fresh process.
        runs = [run for _ in range(repeats) if (run := within(CUT_OFF, partial(storm_formula, units)))]
        assert all(agree(expression, found) for _, found in runs)
        remark = "the same value at a rational point" if runs else f"Storm gave no result in {CUT_OFF} s"
        job = f"formula for {units} distinct units with one crew ({2 * units} symbols)"
        yield Comparison(
            job, f"Storm {stormpy.__version__}, parametric", own, min(runs)[0] if runs else CUT_OFF, remark
        )
