"""Units that share set-ups until a rare failure parts them."""

import itertools
import math
import re
import time

import pytest

import smod

RARE = "life weibull(shape = 12, scale = 500); replace at age 50 cost 10"  # fails in one cycle of 1e12
STEADY = "life weibull(shape = 2, scale = 100); repair minimal; replace every 100 cost 10"
SAFE = "life shifted(law = exponential(mean = 100), by = 50); replace at age 50"


def plant(*units, top="setup cost 42"):
    return smod.loads("\n".join([top, *(f"component u{n} {{ {lines} }}" for n, lines in enumerate(units))]))


PARTING = {
    "calendar": (RARE, STEADY),
    "cannot fail": (RARE, SAFE),
    "underflow": (RARE.replace("12", "400"), STEADY),
    "second failure": (RARE.replace("12", "6") + "; repair minimal; replace at failure 2", STEADY),
    "rare branch": (STEADY.replace("minimal", "1e-9: perfect | else: minimal").replace("every", "at age"), STEADY),
    "services": (RARE + "; service after [20]", STEADY),
}
LASTING = {
    "cannot fail": plant(SAFE, STEADY),
    "serviced in time": plant(SAFE.replace("age 50", "age 100; service after [50]"), STEADY),
    "calendar": plant(RARE.replace("at age", "every"), STEADY),
    "put back in step": plant(RARE + "; replace every 200", STEADY),
    "minimal repair": plant(RARE + "; repair minimal", STEADY),
    "never meet": plant(RARE.replace("age 50", "age 50 * sqrt(2)"), STEADY),
    "only others meet": plant(RARE.replace("age 50", "age 50 * sqrt(2)"), STEADY, STEADY),
    "soon parted": plant(RARE.replace("12", "0.5"), STEADY, STEADY),
    "discount": plant(RARE, STEADY, top="setup cost 42\ndiscount 0.01"),
    "no set-up": plant(RARE, STEADY, top=""),
}


@pytest.mark.parametrize("units", PARTING.values(), ids=PARTING)
def test_both_methods_name_the_failure_that_parts_the_units(units, monkeypatch):
    model = plant(*units)
    assert "most likely of 'u0', has parted the units" in model.solve().notes[0]
    monkeypatch.setattr(time, "monotonic", itertools.count(step=1e-3).__next__)
    result = model.simulate("cost_rate", tolerance=0.05, timeout=1)
    assert not result.converged
    assert re.search("cost_rate could be moved .* 'u0' that puts it out of step .* never seen", str(result))
    low, high = result.intervals["cost_rate"]
    assert low < model.solve().cost_rate < high


@pytest.mark.parametrize("model", LASTING.values(), ids=LASTING)
def test_other_units_get_no_note_and_hold_up_nothing(model):
    solution, result = model.solve(), model.simulate("cost_rate", tolerance=0.02)
    assert "in step" not in str(solution)
    assert result.converged
    assert result.events < 2e6
    assert result.measures["cost_rate"] == pytest.approx(solution.cost_rate, rel=0.04)


@pytest.mark.parametrize(
    ("others", "span", "before", "after"),
    [
        ([STEADY], "5e+13 of operating time (1e+12 cycles)", 42 / 50, 42 / 50 + 42 / 100),
        ([RARE], "2.5e+13 of operating time (5e+11 cycles)", 42 / 50, 84 / 50),
        (
            [RARE.replace("age 50", "age 50 * sqrt(2)"), SAFE],  # the likelier failure parts nothing
            "5e+13 of operating time (1e+12 cycles)",
            42 / 50 * (1 + 1 / math.sqrt(2)),
            42 / 50 * (2 + 1 / math.sqrt(2)),
        ),
    ],
)
def test_the_note_gives_the_time_in_step_and_the_cost_until_then(others, span, before, after):
    (note,) = plant(RARE, *others).solve().notes
    assert f"in step for about {span}. Until then cost(setup) is {before:.6g}, not {after:.6g}." in note


def test_the_best_policy_has_the_note():
    top = "setup cost 42\ndecide T in [25, 50] = 30\nminimize cost_rate"
    best = plant(RARE.replace("age 50", "age T"), STEADY, top=top).optimize()
    assert sum("cost(setup) is 0.84, not 1.26" in note for note in best.notes) == 1


def test_too_many_schedules_get_only_the_time():
    (note,) = plant(*(RARE.replace("age 50", f"age {age}") for age in range(30, 90))).solve().notes
    assert "may stay in step for about" in note
