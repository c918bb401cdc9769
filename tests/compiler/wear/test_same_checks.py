"""Every command accepts and refuses the same models of wear, in the same words."""

import pytest

from smod._cli.main import run

COMMANDS = ["check", "solve", "optimize", "simulate --tolerance 0.3", "transient --at 20 --tolerance 0.3", "graph"]
USUAL = "shape = 1, scale = 1"
SECOND_WEAR = "var rust ~ gamma_process(shape = 1, scale = 1)\n"
# The arguments of the process, further lines, and how the cause begins.
FAULTS = [
    ("shape = -1, scale = 1", "", "the shape of the wear is -1"),
    ("shape = 1, scale = inf", "", "the scale of the wear is inf"),
    ("mean = 0 / 0, variance = 1", "", "the mean of the wear is undefined"),
    ("mean = 0, variance = 1", "", "the wear has a variance but a mean of 0"),
    ("shape = 1e200, scale = 1e200", "", "this wear grows beyond the limit"),
    ("shape = 1 / age, scale = 1", "", "this wear is infinite from the start"),
    ("shape = -1 if age > 2 and age < 4 else 1, scale = 1", "", "the shape of the wear is -1 at age"),
    ("shape = -1 if hot else 1, scale = 1", "var hot = false\ntrue -> hot = true rate 1e-12", "the shape of the wear"),
    (USUAL, "true -> wear += 1 rate 5 - wear", "the rate is -"),
    (USUAL, "true -> wear -= 1 rate 1e-12", "the new wear is -"),
    (USUAL, "true -> 0.7: wear += 1 | 0.6: wear += 2 rate 1", "the probabilities sum to 1.3"),
    (USUAL, "inspect every 4 - wear", "the interval is -"),
    (USUAL, "inspect every 4 cost inf", "the cost is inf"),
    (USUAL, "preventive at age -1 { cost 1 }", "the age limit is -1"),
    (USUAL, "preventive at age 1e9 { duration inf }", "the duration is inf"),
    (USUAL, "preventive at age 5 { duration weibull(shape = -1, scale = 1) }", "'shape' of weibull is -1"),
    (USUAL, "cost log(wear - 5) per time", "the running cost is undefined"),
    (USUAL, "measure m = sqrt(5 - wear)", "the measure 'm' is undefined"),
    (USUAL, "inspect every 4\npreventive when sqrt(5 - wear) < 1 { cost 1 }", "a condition is undefined"),
    # Beyond the numerical method.
    ("shape = -1, scale = 1", SECOND_WEAR, "the shape of the wear is -1"),
    (USUAL, SECOND_WEAR + "preventive at age 1e9 { cost inf }", "the cost is inf"),
    (USUAL, "var on = true\non -> on = false after -1", "the delay is -1"),
]
# Each has a bad number only where no unit reads it.
VALID = [
    ("shape = 1 if age < 6 else -1, scale = 1", "preventive at age 5 { cost 1 }"),
    (USUAL, "inspect every 7 - wear\npreventive when wear >= 6 { cost 1 }"),
    (USUAL, "true -> wear += 1 rate 1 - wear / 10"),
    (USUAL, "param on = false\non -> wear += 1 rate -1"),
]


@pytest.fixture
def outcomes(tmp_path, capsys):
    def of_each_command(arguments, lines):
        """The status, and what is written to standard error."""
        path = tmp_path / "model.smod"
        head = f"var wear ~ gamma_process({arguments})\ndown when wear >= 10\ndecide c in [1, 2] = 1\n"
        path.write_text(f"{head}corrective {{ cost c }}\nminimize cost_rate\n{lines}")
        return {command: (run([*command.split(), str(path)]), capsys.readouterr().err) for command in COMMANDS}

    return of_each_command


@pytest.mark.parametrize(("arguments", "lines", "cause"), FAULTS)
def test_a_bad_number(outcomes, arguments, lines, cause):
    refusals = outcomes(arguments, lines)
    status, message = refusals["check"]
    assert status == 2 and f"error: {cause}" in message
    assert refusals == dict.fromkeys(COMMANDS, (status, message))


@pytest.mark.parametrize(("arguments", "lines"), VALID)
def test_a_bad_number_out_of_reach(outcomes, arguments, lines):
    statuses = {command: status for command, (status, _) in outcomes(arguments, lines).items()}
    assert statuses == dict.fromkeys(COMMANDS, 0)
