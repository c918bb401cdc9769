"""Selective maintenance against the enumeration of every plan."""

import itertools
import json
import math
import random

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.special import gammainc

import smod
from smod._cli.main import run
from smod.compiler.driver import silent
from smod.solvers.engines.mission.engine import MissionEngine
from smod.solvers.engines.mission.search import Widths
from smod.solvers.engines.selection import solve
from smod.solvers.numerics.accuracy import Accuracy
from smod.solvers.search.trials import Objective

KEEPS = {"a": 0.8, "b": 0.55, "c": 0.3, "d": 0}
ACCURACY = Accuracy(None, silent)
EAGER = Widths(unpriced=20, unsieved=500)  # so that small models meet the prices and the sieve


def parts_of(seed, count, actions="bcd", worn=(30, 105)):
    """Each part's line, and for each of its choices the cost and duration in hundredths and the reliability."""
    draw, lines, options = random.Random(seed), [], []
    for place in range(count):
        level, age = draw.randint(*worn), draw.randint(5, 70)
        found, text = {None: (0, 0, chance(level, age))}, ""
        for name in actions:
            cost, time = (round(draw.uniform(*span) * (1.1 - KEEPS[name])) for span in ((500, 1500), (100, 400)))
            found[name] = (cost, time, chance(level * KEEPS[name], age if KEEPS[name] else 0))
            text += f"; action {name} keeps {KEEPS[name]} cost {cost / 100} duration {time / 100}"
        wear = "wear gamma_process(shape = 0.08 * age^0.4, scale = 4) fails at 100"
        lines.append(f"component p{place} {{ {wear}; condition level = {level}, age = {age}{text} }}")
        options.append(found)
    return "\n".join([*lines, "mission 30\n"]), options


def chance(level, age):
    return gammainc(0.08 / 1.4 * ((age + 30) ** 1.4 - age**1.4), (100 - level) / 4) if level < 100 else 0.0


def written(node):
    return f"p{node}" if isinstance(node, int) else f"k_out_of_n({node[0]}, {', '.join(map(written, node[1:]))})"


def works(node, chances):
    if isinstance(node, int):
        return chances[node]
    members = [works(member, chances) for member in node[1:]]
    return sum(
        math.prod(p if up else 1 - p for p, up in zip(members, ups, strict=True))
        for ups in itertools.product((0, 1), repeat=len(members))
        if sum(ups) >= node[0]
    )


def every_plan(structure, options):
    table = np.array([list(part.values()) for part in options])
    picks = np.indices([table.shape[1]] * len(options)).reshape(len(options), -1)
    rows = np.array([part[pick] for part, pick in zip(table, picks, strict=True)])
    return rows[..., 0].sum(axis=0) / 100, rows[..., 1].sum(axis=0) / 100, works(structure, rows[..., 2])


STRUCTURES = [
    (8, *range(8)),
    (3, (1, 0, 1), 2, (2, 3, 4, 5)),
    (1, (3, 0, 1, 2), (3, 3, 4, 5)),
    (1, (2, 0, 1), (2, 2, 3), (2, 4, 5), (2, 6, 7)),
    (1, (4, 0, 1, 2, 3), (4, 4, 5, 6, 7)),
    (5, *range(7)),
    (2, (2, 0, 1), (3, 2, 3, 4, 5), 6),
    (7, 0, 1, 2, 3, 4, 5, (1, 6, 7)),
]
REQUESTS = {
    "minimize cost; require reliability >= 0.9; require duration <= 14": lambda c, d, r: (c, (r >= 0.9) & (d <= 14)),
    "maximize reliability; require cost <= 30; require duration < 8": lambda c, d, r: (-r, (c <= 30) & (d < 8)),
    "minimize duration; require reliability >= 0.6; require cost <= 50": lambda c, d, r: (d, (r >= 0.6) & (c <= 50)),
    "minimize cost + 90 * (1 - reliability) + duration^2 / 9": lambda c, d, r: (c + 90 * (1 - r) + d**2 / 9, c >= 0),
    "maximize reliability / (cost + 5); require duration >= 6": lambda c, d, r: (-r / (c + 5), d >= 6),
    "minimize cost + 99 * abs(reliability - 0.5)": lambda c, d, r: (c + 99 * abs(r - 0.5), c >= 0),
}


def size_of(node):
    return 1 if isinstance(node, int) else sum(map(size_of, node[1:]))


def best_plan(text, widths):
    problem = smod.loads(text)._problem
    return MissionEngine(problem, widths).optimize(Objective(problem, solve, ACCURACY))


def front_of(text, widths):
    return MissionEngine(smod.loads(text)._problem, widths).front(ACCURACY)


@pytest.mark.parametrize("number", range(len(STRUCTURES)))
def test_plans_and_fronts_match_enumeration(number):
    structure = STRUCTURES[number]
    text, options = parts_of(number, size_of(structure))
    text += f"structure {written(structure)}\n"
    costs, durations, chances = every_plan(structure, options)
    for request, scored in REQUESTS.items():
        scores, allowed = scored(costs, durations, chances)
        if not allowed.any():
            with pytest.raises(smod.NoAnswerError, match="no plan meets"):
                best_plan(text + request, EAGER)
            continue
        best = best_plan(text + request, EAGER)
        cost, duration, reliability = (best.evaluation.measures[name] for name in ("cost", "duration", "reliability"))
        assert "not proved" not in best.methods[0]
        assert scored(cost, duration, reliability) == (pytest.approx(scores[allowed].min()), True)
        assert reliability == pytest.approx(chances[allowed & (scores == scores[allowed].min())].max(), rel=1e-11)
        taken = np.array([part[action] for part, action in zip(options, best.evaluation.plan.values(), strict=True)])
        assert (cost, duration) == tuple(taken[:, :2].sum(axis=0) / 100)
        assert reliability == pytest.approx(works(structure, taken[:, 2]), rel=1e-11)
    baseline = smod.loads(text + "minimize cost").optimize().baseline
    assert baseline == {"cost": 0, "duration": 0, "reliability": pytest.approx(chances[0], rel=1e-11)}
    expected = []
    for cost, minus in sorted(zip(costs[durations <= 9], -chances[durations <= 9], strict=True)):
        if not expected or -minus > expected[-1][1] * (1 + 1e-13):
            expected.append((cost, -minus))
    front = front_of(text + "require duration <= 9; require reliability >= 0.99", EAGER)
    np.testing.assert_allclose([plan[:2] for plan in front.plans], expected, rtol=1e-11)


def test_a_hundred_parts_match_an_integer_programme():
    text, options = parts_of(1, 100, "abcd", (10, 70))
    text += f"structure {written((100, *range(100)))}\n"
    best = smod.loads(text + "minimize cost; require reliability >= 0.5; require duration <= 160").optimize()
    costs, durations, chances = np.array([row for part in options for row in part.values()]).T
    limits = [
        LinearConstraint(np.kron(np.eye(100), np.ones(5)), 1, 1),
        LinearConstraint([durations, -1e4 * np.log(chances)], ub=[16000, -1e4 * math.log(0.5)]),
    ]
    found = milp(costs, constraints=limits, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0})
    assert best.cost == round(found.fun) / 100
    assert best.search.endswith(", proved optimal")


def test_a_thinned_search_says_so():
    text = parts_of(3, 12)[0] + f"structure {written((9, *range(12)))}\n"
    text, narrow = text + "minimize cost; require reliability >= 0.9; require duration <= 30", Widths(40, 20)
    best = best_plan(text, narrow)
    assert best.evaluation.measures["reliability"] >= 0.9
    assert "not proved" in best.methods[0]
    assert not front_of(text, narrow).complete


def one_part(wear, age=0, more="", length=30):
    part = f"component p {{ wear gamma_process({wear}) fails at 100; condition level = 20, age = {age}; {more} }}"
    return f"{part}\nstructure p\nmission {length}\n"


@pytest.mark.parametrize(
    ("wear", "age", "shape"),
    [
        ("shape = 0.15 * age^-0.99, scale = 4", 0, 15 * 30**0.01),
        ("shape = 2 / sqrt(age), scale = 4", 1e-9, 4 * ((30 + 1e-9) ** 0.5 - 1e-9**0.5)),
        ("shape = 900 if age > 17 and age < 17.01 else 0.3, scale = 4", 5, 9 + 0.3 * 29.99),
        ("shape = 50 if age % 7 < 0.05 else 0.1, scale = 4", 3, 10 + 2.98),
        ("shape = max(0.5, age - 28), scale = 4", 0, 14.25 + 1.875),
        ("mean = age / 10, variance = 0.4 * age", 10, 75 / 4),
    ],
)
def test_rates_are_integrated_over_the_mission(wear, age, shape):
    assert smod.loads(one_part(wear, age)).solve().reliability == pytest.approx(gammainc(shape, 20), rel=1e-10)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_time_unit_does_not_matter(unit):
    scaled = one_part(f"shape = 0.1 * (age / {unit})^0.4 / {unit}, scale = 4", 40 * unit, length=30 * unit)
    expected = gammainc(0.1 / 1.4 * (70**1.4 - 40**1.4), 20)
    assert smod.loads(scaled).solve().reliability == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("mean", "expected"), [(2, 1), (3, 0)])
def test_wear_without_variance_is_certain(mean, expected):
    assert smod.loads(one_part(f"mean = {mean}, variance = 0")).solve().reliability == expected


def test_decimal_durations_add_up_exactly():
    model = smod.loads("""
        for i in 1..3 { component p[i] {
          wear gamma_process(shape = 0.2, scale = 4) fails at 100; condition level = 100
          action renew keeps 0 cost 0.1 duration 0.1 } }
        structure series(p); mission 30; maximize reliability; require duration <= 0.3""")
    best = model.optimize()
    assert (best.decisions, best.duration, best.baseline["reliability"]) == ({"p": ["renew"] * 3}, 0.3, 0)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (one_part("shape = 1 / age, scale = 4"), "infinite from the start"),
        (one_part("shape = 10 - age, scale = 4"), "the shape of the wear is -"),
        (one_part("shape = 1, scale = age"), "scale of the wear changes"),
        (one_part("shape = 1, scale = 4", more="action a keeps 2"), "from 0 to 1"),
        (one_part("shape = 1, scale = 4", more="action a keeps 0 cost -1"), "the cost of 'a' is -1"),
        (one_part("shape = 1, scale = 4", more="action a keeps 0 duration inf"), "infinite"),
        (one_part("shape = 1, scale = 4", length="inf"), "length of the mission is inf"),
        (one_part("shape = 1, scale = 4").replace("structure p", "structure parallel(p, p)"), "twice"),
        ("decide U in [1, 9] = 2\n" + one_part("shape = 1, scale = 4", length="U"), "'U' is a decision"),
    ],
)
def test_refusals_are_located(text, says):
    with pytest.raises(smod.SmodError, match=r":\d+:\d+") as caught:
        smod.loads(text + "minimize cost").optimize()
    assert says in str(caught.value)


def test_what_the_method_cannot_take_is_valid_and_simulated():
    twice = one_part("shape = 20 / 30, scale = 4").replace("structure p", "structure series(p, p)")
    two_scales = one_part("shape = 1, scale = 10 if age < 1 else 80", length=2)
    # The second is a sum of two exponential amounts.
    for text, exact in ((twice, gammainc(20, 20)), (two_scales, 1 - (8 * math.exp(-1) - math.exp(-8)) / 7)):
        model = smod.loads(text)
        model.check()
        with pytest.raises(smod.NoAnswerError, match="smod simulate"):
            model.solve()
        assert model.simulate().reliability == pytest.approx(exact, rel=0.02)


def test_commands(capsys):
    assert run(["optimize", "mission", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["decisions"] == {"part": ["refit", None, "refit", "renew", None]}
    assert run(["optimize", "mission", "--set", "pause=5"]) == 1
    reached = smod.load("mission", pause=5).front().plans[-1].reliability
    assert f"the best that can be reached is reliability = {reached:.6g}" in capsys.readouterr().err
    assert run(["optimize", "mission", "--front", "--json"]) == 0
    assert 23.6 in [plan["cost"] for plan in json.loads(capsys.readouterr().out)["plans"]]
    assert run(["optimize", "pump", "--front"]) == 2


def test_a_simulation_agrees_with_the_best_plan():
    model = smod.load("mission")
    assert model.verify(model.optimize()).agrees


def test_sweep():
    rows = smod.load("mission").sweep({"target": [0.95, 0.99999]}, optimize=True).rows
    assert rows[0].measures["cost"] == 23.6
    assert "no plan meets" in rows[1].failure


def test_a_pace_that_starts_as_the_mission_ends_adds_nothing():
    wear = "wear gamma_process(shape = 0 if age < 0.73 else 12, scale = 5) fails at 100"
    model = smod.loads(f"component a {{ {wear}; condition level = 99, age = 0.05 }}\nstructure a\nmission 0.68")
    assert model.solve().reliability == 1
