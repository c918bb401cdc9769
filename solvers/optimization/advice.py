"""What an optimum at 0 or infinity means, in words."""

import math
from collections import defaultdict

from smod.compiler.laws import Fixed
from smod.compiler.usage import LawOfDecision
from smod.solvers.optimization.optimizer import Best

_MEANINGS = {
    ("inspect", 0): "monitor continuously",
    ("inspect", math.inf): "book no inspection",
    ("age", 0): "restart at once",
    ("age", math.inf): "set no age limit",
}


def advice(best: Best) -> list[str]:
    process = best.evaluation.layout.process
    parameters = process.space.program.parameters
    groups: defaultdict[tuple[float, str], list[str]] = defaultdict(list)
    states: defaultdict[tuple[float, str], set[int]] = defaultdict(set)
    for key, value in best.choices.items():
        domain = parameters[key].domain
        if key not in best.uses or not domain or domain.integer or value not in map(float, domain[:2]):
            continue
        meaning = "the end of its range"
        if (use := next((use for use in best.uses[key] if use.clock), None)) and use.clock:
            law = LawOfDecision(process, key, use)(value)
            if isinstance(law, Fixed) and (use.clock.kind, law.mean) in _MEANINGS:
                meaning = _MEANINGS[use.clock.kind, law.mean]
                if use.clock.kind == "inspect":
                    states[value, meaning].update(use.states.tolist())
        groups[value, meaning].append(key)
    lines = []
    for (value, meaning), keys in groups.items():
        where = sorted(states[value, meaning])
        if where and len(where) < len(process.inspection.states):
            named = " or ".join(f"({process.space.describe(state)})" for state in where)
            meaning += f" when the state seen is {named}" if len(named) < 80 else f" in {len(where)} states"
        listed = ", ".join(keys) if len(keys) <= 6 else f"{keys[0]}, {keys[1]}, ..., {keys[-1]}"
        lines.append(f"{listed} = {value:g}: {meaning}.")
    has_prevention = any(rule.kind in ("preventive", "age") for rule in process.space.program.rules)
    if best.choices and has_prevention and best.evaluation.measures.get("preventive_rate") == 0:
        lines.append("Here preventive maintenance does not pay: run to failure.")
    return lines
