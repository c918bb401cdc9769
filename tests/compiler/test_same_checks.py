"""Every command refuses a state model with a bad number, in the same words."""

from pathlib import Path

import pytest

import smod

COMMANDS = {
    "solve": lambda model: model.solve(),
    "simulate": lambda model: model.simulate(timeout=5),
    "transient": lambda model: model.transient([1.0]),
    "formula": lambda model: model.formula(),
    "graph": lambda model: model.graph(),
    "prism": lambda model: model.export(format="prism"),
    "dot": lambda model: model.export(format="dot"),
}
CHAIN = "up good, worn\ndown bad\ngood -> worn rate 1\nworn -> bad rate 1\n"
REPAIRED = "corrective { duration 1 }\n"
# The lines that follow CHAIN, and how the cause begins.
FAULTS = [
    ("bad -> good rate -1", "the rate is -1"),
    ("bad -> good rate inf", "the rate is inf"),
    ("bad -> good rate 0 / 0", "the rate is undefined"),
    ("bad -> 0.7: good | 0.6: worn rate 1", "the probabilities sum to 1.3"),
    ("bad -> 0.3: good | 0.6: worn rate 1", "the probabilities sum to 0.9"),
    ("bad -> 0.7: good | 0.6: worn | else: bad rate 1", "the probabilities sum to 1.3"),
    ("bad -> -0.1: good | else: worn rate 1", "the probability is -0.1"),
    ("bad -> good after weibull(shape = -1, scale = 1)", "'shape' of weibull is -1"),
    ("bad -> good after -1", "the delay is -1"),
    ("bad -> good rate 1 cost inf", "the cost is inf"),
    ("corrective { duration 1; restart 1.5: good | else: worn }", "the probability is 1.5"),
    ("corrective { duration -1 }", "the duration is -1"),
    ("corrective { duration inf }", "the duration is inf"),
    ("corrective { duration 1; cost inf per time }", "the cost is inf"),
    (REPAIRED + "cost inf per time when worn", "the running cost is inf"),
    (REPAIRED + "measure m = 1 / (0 if worn else 1)", "the measure 'm' is undefined"),
    (REPAIRED + "inspect every -1\npreventive when worn { duration 1 }", "the interval is -1"),
    (REPAIRED + "preventive at age -1 { duration 1 }", "the age limit is -1"),
]
# A simulation would never come to these by itself.
UNVISITED = [
    (REPAIRED + "inspect every inf\npreventive when worn { duration -1 }", "the duration is -1"),
    (REPAIRED + "preventive when worn { cost inf }", "the cost is inf"),
    (REPAIRED + "preventive at age inf { duration -1 }", "the duration is -1"),
    (REPAIRED + "var x = false\ngood -> x = true rate 1e-12\nx -> x = false rate -1", "the rate is -1"),
    (REPAIRED + "var x in 0..1 = 0\ngood -> x += 1 rate 1e-12", "this sets 'x' to 2"),
    (REPAIRED + "var x = true\nworn -> x = not x immediately", "immediate transitions loop forever"),
]


def refusals(load):
    """The message of each command, `check` first."""
    for command in (lambda model: model.check(), *COMMANDS.values()):
        with pytest.raises(smod.InputError) as caught:
            command(load())
        yield caught.value


@pytest.mark.parametrize(("lines", "cause"), FAULTS + UNVISITED)
def test_a_bad_number(lines, cause):
    first, *others = refusals(lambda: smod.loads(CHAIN + lines))
    assert first.cause.startswith(cause)
    assert dict(zip(COMMANDS, map(str, others), strict=True)) == dict.fromkeys(COMMANDS, str(first))


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[1].glob("bad_models/*.smod")), ids=lambda p: p.stem)
def test_a_bad_model(path):
    assert len({(error.line, error.cause) for error in refusals(lambda: smod.load(path))}) == 1
