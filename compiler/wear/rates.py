"""Reads the arguments of a wear process in a batch of states, and refuses those that make no sense."""

from __future__ import annotations

import math

import numpy as np

from smod.compiler.expressions.arrays import Floats, Mask
from smod.compiler.expressions.switches import reads
from smod.compiler.expressions.values import Values
from smod.compiler.expressions.wear_terms import AGE, WearTerm
from smod.compiler.space.encoding import Encoding, Keys
from smod.compiler.space.faults import in_state, out_of_range
from smod.compiler.wear.encoding import Line
from smod.compiler.wear.process import WearProcess
from smod.compiler.wear.registry import family_named
from smod.statelang.errors import InputError, NoAnswerError

FIRST_AGE = 1e-30  # so near to 0, only the leading power of a rate is left
_LEAST_POWER = 1e-9  # of the age, in the integral of a rate: rounding cannot tell a smaller one from a logarithm
_LEAST_SCALE, _LEAST_VARIANCE = 1e-100, 1e-280  # below both, a variance loses digits because of the unit of wear


class Rates:
    """The process per unit of time in each state. A state that no unit reaches may be invalid without harm."""

    def __init__(self, written: WearTerm, encoding: Encoding, keys: Keys, values: Values) -> None:
        self._written, self._encoding, self._keys, self._values = written, encoding, keys, values
        evaluator, family = encoding.evaluator(keys, values), family_named(written.family)
        with evaluator.reading():
            self._arguments = {
                name: np.full(evaluator.size, evaluator.read(term), float) for name, term in written.arguments.items()
            }
            self.process = process = family.from_arguments(self._arguments)
            self.valid: Mask = process.is_possible() & np.isfinite(process.mean + process.variance)
        for name, amounts in self._arguments.items():
            self.valid &= amounts >= family.least(name)

    @classmethod
    def along(cls, written: WearTerm, line: Line, ages: Floats) -> Rates:
        return cls(written, line.encoding, line.keys(ages), line.values)

    def checked(self) -> WearProcess:
        if not self.valid.all():
            raise self.fault()
        return self.process

    def refuse_underflow(self) -> None:
        """For methods that add up variances. One that underflows would pass for wear that is certain."""
        process = self.process
        if (process.variance >= _LEAST_VARIANCE).any():
            return
        with np.errstate(all="ignore"):
            scales = process.scale[self.valid & (process.mean > 0)]
        if 0 < scales.max(initial=0) < _LEAST_SCALE:
            cause = f"the variance of this wear is below the limit of {_LEAST_VARIANCE:g}"
            raise NoAnswerError(cause, self._written.span, "measure the wear in smaller units")

    def fault(self) -> InputError:
        """That of the first invalid state."""
        written, process, first = self._written, self.process, int(self.valid.argmin())
        key = self._keys[:, first]
        for name, term in written.arguments.items():
            if not process.least(name) <= (value := float(self._arguments[name][first])) < math.inf:
                subject = f"the {name} of the wear"
                return out_of_range(term, value, subject, written.span, self._encoding, key, self._values)
        if process.is_possible()[first]:
            return InputError("this wear grows beyond the limit of 1e308", written.span, "use larger units")
        cause, fix = process.impossible
        return InputError(f"{cause} {in_state(self._encoding, key)}", written.span, fix)


def gathered_at_first(written: WearTerm, line: Line) -> Floats:
    """The mean and the variance gathered up to FIRST_AGE, by state. Each rate there is a power of the age."""
    ages = FIRST_AGE * np.array([1, 2]) * any(reads(term, [AGE]) for term in written.arguments.values())
    process = Rates.along(written, line, ages).checked()
    near, far = np.reshape([process.mean, process.variance], (2, 2, -1)).swapaxes(0, 1)
    powers = 1 + np.log2(np.divide(far, near, out=np.ones_like(near), where=(near != 0) & (far != 0)))
    if (powers < _LEAST_POWER).any():
        raise infinite_from_the_start(written)
    return np.asarray(near * FIRST_AGE / powers)


def infinite_from_the_start(written: WearTerm) -> InputError:
    fix = "near age 0 a rate must grow more slowly than 1 / age"
    return InputError("this wear is infinite from the start", written.span, fix)
