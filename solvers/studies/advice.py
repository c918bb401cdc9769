"""What an optimum at 0 or infinity means, in words."""

import math
from collections import defaultdict

from smod.compiler.laws.law import Fixed
from smod.compiler.usage import LawOfDecision
from smod.solvers.studies.optimum import Best

_MEANINGS = {
    ("inspect", 0): "monitor continuously",
    ("inspect", math.inf): "book no inspection",
    ("age", 0): "restart at once",
    ("age", math.inf): "set no age limit",
}


def advice(best: Best) -> list[str]:
    program, chain = best.evaluation.program, best.evaluation.chain
    parameters = program.parameters
    groups: defaultdict[tuple[float, str], list[str]] = defaultdict(list)
    states: defaultdict[tuple[float, str], set[int]] = defaultdict(set)
    for key, value in best.choices.items():
        domain = parameters[key].domain
        if key not in best.uses or not domain or value not in map(float, domain[:2]):
            continue
        meaning = "the end of its range"
        if domain.integer:  # the low end is a natural one, and of two values each is an end
            if value < float(domain.low) + 2:
                continue
        elif not chain:
            meaning = _planned_meaning(best, key, value) or meaning
        elif (use := next((use for use in best.uses[key] if use.clock), None)) and use.clock:
            law = LawOfDecision(chain.layout.process, key, use)(value)
            if isinstance(law, Fixed) and (use.clock.kind, law.mean) in _MEANINGS:
                meaning = _MEANINGS[use.clock.kind, law.mean]
                if use.clock.kind == "inspect":
                    states[value, meaning].update(use.states.tolist())
        groups[value, meaning].append(key)
    lines = []
    for (value, meaning), keys in groups.items():
        where = sorted(states[value, meaning])
        if chain and where and len(where) < len(chain.layout.process.inspection.states):
            named = " or ".join(f"({chain.layout.process.space.describe(state)})" for state in where)
            meaning += f" when the state seen is {named}" if len(named) < 80 else f" in {len(where)} states"
        listed = ", ".join(keys) if len(keys) <= 6 else f"{keys[0]}, {keys[1]}, ..., {keys[-1]}"
        lines.append(f"{listed} = {value:g}: {meaning}.")
    has_prevention = any(rule.kind in ("preventive", "age") for rule in program.rules) or any(
        component.replacements or component.services for component in program.components
    )
    goal = program.objective
    if best.choices and goal and best.objective == (-math.inf if goal.maximize else math.inf):
        lines.append("Every policy tried has an infinite objective, so none is better than another.")
    elif best.choices and has_prevention and best.evaluation.measures.get("preventive_rate") == 0:
        lines.append("Here preventive maintenance does not pay: run to failure.")
    return lines


def _planned_meaning(best: Best, key: str, value: float) -> str | None:
    """The same for a model without discrete states."""
    program, values = best.evaluation.program, best.evaluation.values
    for rule in program.rules:
        if rule.law and (rule.kind, value) in _MEANINGS and key in values.keys_read(*rule.law.arguments.values()):
            return _MEANINGS[rule.kind, value]
    for component in program.components:
        for work, lines in (("replace", component.replacements), ("service", component.services)):
            if value == math.inf and any(key in values.keys_read(*line.values) for line in lines):
                return f"never {work}"
    return None
