"""Random exponential models, and readers of their exports that share no solver with smod."""

import csv
import re

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from hypothesis import Phase, settings

import smod

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=25, phases=[Phase.generate])


def by_smod(model):
    """The long-run rates and shares, which are what an export holds."""
    solution = model.solve()
    left_out = ("mttf", "mean_up_time", "mean_down_time")
    found = {name: value for name, value in solution.measures.items() if name not in left_out}
    return found | {f"rate({label})": value for label, value in solution.event_rates.items()}


def reward_structures(text):
    """By measure. A comment gives the measure's name where PRISM cannot spell it."""
    return {measure or name: name for name, measure in re.findall(r'^rewards "(\w+)"(?: // (.*))?$', text, re.M)}


def by_storm(path):
    stormpy = pytest.importorskip("stormpy")
    queries = {"availability": 'LRA=? ["up"]', "unavailability": 'LRA=? ["down"]'}
    queries |= {measure: f'R{{"{name}"}}=? [LRA]' for measure, name in reward_structures(path.read_text()).items()}
    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    properties = stormpy.parse_properties(";".join(queries.values()), program)
    chain = stormpy.build_model(program, properties)
    direct = stormpy.Environment()
    direct.solver().force_exact = True
    results = (stormpy.model_checking(chain, item, environment=direct) for item in properties)
    return dict(zip(queries, (float(result.get_value(chain.initial_states[0])) for result in results), strict=True))


def by_reader(path):
    """smod's own PRISM reader, which renames a reward structure that has the name of a built-in measure."""
    found = smod.load(path).solve().measures
    names = reward_structures(path.read_text())
    rewards = {measure: found.get(f"{name}_reward", found.get(name)) for measure, name in names.items()}
    return {"availability": found["up"], "unavailability": found["down"]} | rewards


def by_scipy(path):
    generator = scipy.io.mmread(path).toarray()
    with path.with_suffix(".states.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [int(row["row"]) for row in rows] == list(range(1, len(generator) + 1))
    assert generator.sum(axis=1) == pytest.approx(0, abs=1e-12)
    names = list(rows[0])
    names = names[names.index("stage") + 1 :]  # one that was taken ends in an underscore
    columns = {name.rstrip("_"): np.array([float(row[name]) for row in rows]) for name in names}
    # The projection on the null space gives the limit, also where there are several closed classes.
    right, left = scipy.linalg.null_space(generator), scipy.linalg.null_space(generator.T)
    law = columns.pop("initial_probability") @ right @ np.linalg.solve(left.T @ right, left.T)
    up = np.array([row["status"] == "up" for row in rows])
    finite = {name: law @ column for name, column in columns.items() if np.isfinite(column).all()}
    return {"availability": law @ up, "unavailability": law @ ~up} | finite


def assert_same(found, expected, tolerance=1e-8):
    """A rate that is never earned may be absent, and so may an infinite one."""
    expected = {name: value for name, value in expected.items() if value < np.inf}
    same = pytest.approx(expected, rel=tolerance, abs=1e-13)
    assert {name: found.get(name, 0) for name in expected} == same, f"{found} is not {expected}"


def random_model(random, *, compact):
    """Its names are PRISM's keywords. Unless `compact`, it has steps that take no time and laws of several stages."""
    pick, chance = random.choice, random.random

    def whole(depth=1):
        if not depth or chance() < 0.3:
            return pick(["module", "P", "module", "P", "1", "2", "const"])
        a, b = whole(depth - 1), whole(depth - 1)
        forms = [f"({a} + {b})", f"{a} * {b}", f"abs({a} - {b})", f"(({a} - {b}) % 3)", f"min({a}, {b})"]
        forms += [f"({a} if {condition(0)} else {b})", f"floor({a} * 0.7)", f"ceil({a} / 3)", f"binomial({a}, 2)"]
        return pick([*forms, f"binomial(3, {a})", f"{a} ^ 2", f"count(module > i for i in 0..{pick('01')})"])

    def positive():
        a = whole()
        forms = [
            "λ",
            "0.3",
            "1/3",
            "R[P]",
            "R[(module + P) % 3]",
            f"({a} + 1) * λ",
            f"λ / ({a} + 2)",
            f"2 ^ -{whole(0)}",
        ]
        return pick([*forms, f"exp(-{whole(0)})", f"sqrt({a} + λ)", f"log({a} + 2)", "1 - (λ - P / 4)", "formula"])

    def condition(depth=1):
        if not depth or chance() < 0.4:
            order = f"{pick(['module', 'P'])} {pick(['<', '<=', '==', '!=', '>=', '>'])} {pick('12')}"
            return pick([order, order, "init", "not init", "A", "not F", "0.1 * (module + P) >= 0.3", "0 < P < 2"])
        a, b = condition(depth - 1), condition(depth - 1)
        return pick([f"{a} and {b}", f"{a} or {b}", f"not ({a})", f"({a}) == ({b})", f"{whole()} > {whole()}", "true"])

    def updates():
        forms = [f"module = (module + {whole()}) % 3", f"P = (P + {pick('12')}) % 3", f"init = {condition()}"]
        return ", ".join(random.sample([*forms, pick("AFG")], pick([1, 1, 2])))

    def outcome():
        share = pick(["0.25", "λ", "P / 2", "1 / (module + 1)"])
        return updates() if chance() < 0.6 else f"{share}: {updates()} | else: {updates()}"

    def law(amount=None):
        amount = amount or pick(["λ", "0.8", "1/3"] + [positive()] * (not compact))
        return f"exponential({pick(['rate', 'mean'])} = {amount})"

    def block(restart):
        others = [
            "0",
            "erlang(stages = 2, rate = 3)",
            "phase_type(initial = [0.5, 0.5], generator = [[-2, 1], [0, -3]])",
        ]
        duration = law(positive()) if compact or chance() < 0.4 else pick(others)
        return f"{{ duration {duration}; cost {positive()}; cost {whole()} per time; restart {restart} }}"

    lines = ["param λ = 0.4", "param const = 2", "param R[0..2] = [0.5, 2, λ * 3]", "let formula = λ + P", "up A, F"]
    lines += ["down G", "var module in 0..2 = 0", "var P in 0..2 = 1", "var init = true"]
    lines += [f"down when module == 2 and ({condition()})", f"measure label = {condition()}", f"measure S = {whole()}"]
    lines += [f"cost {positive()} per time when {condition()}"]
    for _ in range(random.randint(2, 5)):
        timing = pick([f"rate {positive()}", f"rate {positive()}", f"rate {whole()}", f"after {law()}"])
        label = pick(["", "rewards: ", "ctmc: "])
        lines.append(f"{label}{condition()} -> {outcome()} {timing} cost {whole()}")
    if chance() < 0.8:
        lines += ["true -> module = (module + 1) % 3 rate 0.2", "G -> A rate 1"]
    if chance() < 0.6:
        lines.append(
            f"corrective when {condition()} {block(pick(['initial', 'A, module = 0', '0.5: initial | else: G']))}"
        )
        lines += [f"corrective {block('initial')}"] * (chance() < 0.5)
    if chance() < 0.6:
        place = "" if compact or chance() < 0.5 else f"when {condition()}"
        lines.append(f"inspect {place} every {law()} cost {'λ' if compact else whole()}")
        lines += [f"preventive when {condition()} {block(outcome())}" for _ in range(random.randint(0, 2))]
    if chance() < 0.4:
        lines.append(f"preventive at age {law()} {block(outcome())}")
    if not compact:
        lines.append(f"dtmc: P == {pick('122')} and ({condition()}) -> 0.3: P = 0, G | else: P = 0 immediately cost 2")
    return "\n".join(lines)
