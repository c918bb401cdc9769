"""Finds the one state that satisfies a condition, for a model that gives its initial state so."""

import itertools
from collections.abc import Iterator, Sequence

from smod.compiler.expressions import scalars, terms
from smod.compiler.expressions.terms import Term
from smod.compiler.program import Variable
from smod.statelang.errors import InputError
from smod.statelang.source import Span

_MOST_STEPS = 300_000  # terms rewritten during the search
_FIX = "give each variable one value in its range, as in x=0 & y=2 & !b"

State = dict[int, int]


def started(variables: Sequence[Variable], condition: Term, span: Span) -> list[Variable]:
    states = list(itertools.islice(_states(variables, condition, span), 2))
    if not states:
        raise InputError("no state satisfies the 'init' block", span, _FIX)
    if len(states) > 1:
        name = next(variable.name for n, variable in enumerate(variables) if states[0][n] != states[1][n])
        cause = f"smod needs one initial state, and the 'init' block allows several values of '{name}'"
        raise InputError(cause, span, _FIX)
    return [variable._replace(initial=states[0][number]) for number, variable in enumerate(variables)]


def _states(variables: Sequence[Variable], condition: Term, span: Span) -> Iterator[State]:
    """Depth first. The condition shrinks as variables get values, and a branch ends where it turns false."""
    steps = 0
    waiting: list[tuple[Term, State, Iterator[State]]] = [(condition, {}, iter([{}]))]
    while waiting:
        term, known, options = waiting[-1]
        if (chosen := next(options, None)) is None:
            waiting.pop()
            continue
        rewritten: dict[Term, Term] = {}
        term = _bound(term, chosen, rewritten)
        steps += len(rewritten)
        if steps > _MOST_STEPS:
            raise InputError("the 'init' block leaves too many states to search", span, _FIX)
        if term.data is not False:
            known = known | chosen
            if len(known) < len(variables):
                waiting.append((term, known, _options(variables, term, known)))
            elif term.data is True:
                yield known


def _bound(term: Term, state: State, rewritten: dict[Term, Term]) -> Term:
    def replace(leaf: Term) -> Term:
        if not leaf.reads_state or leaf.data not in state:
            return leaf
        return terms.constant(bool(state[leaf.data]) if leaf.kind == "condition" else state[leaf.data])

    return terms.substitute(term, replace, rewritten)


def _options(variables: Sequence[Variable], term: Term, known: State) -> Iterator[State]:
    if forced := dict(_forced(term)):
        if all(variables[number].low <= value <= variables[number].high for number, value in forced.items()):
            yield forced
        return
    read = [leaf.data for leaf in terms.leaves(term) if leaf.reads_state]
    free = read or [number for number in range(len(variables)) if number not in known]
    number = min(free, key=lambda number: variables[number].size)
    yield from ({number: value} for value in range(variables[number].low, variables[number].high + 1))


def _forced(term: Term) -> Iterator[tuple[int, int]]:
    """The values that the parts of a conjunction plainly give."""
    for part in term.arguments if term.operation == "and" else (term,):
        if part.operation == "variable":
            yield part.data, 1
        elif part.operation == "not" and part.arguments[0].operation == "variable":
            yield part.arguments[0].data, 0
        elif part.operation == "==":
            for left, right in (part.arguments, part.arguments[::-1]):
                if left.operation == "variable" and right.is_constant and scalars.whole(right.data) is not None:
                    yield left.data, int(right.data)
