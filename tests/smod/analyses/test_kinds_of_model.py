"""What the commands say of models that have no discrete states."""

import pytest

import smod

WEAR = "var rust ~ gamma_process(mean = 1, variance = 2)\n"
TIMED_WORK = """
decide T in [0, inf] = 50
for i in 1..2 {
  component unit[i] { life weibull(shape = 2, scale = 100); repair minimal cost 10; replace every T cost 10 duration 1 }
}
minimize cost_rate
"""


def test_units_whose_planned_work_takes_time_are_optimised():
    # Each costs (10 + 10 (T / 100)^2) / (T + 1), which is least where T^2 + 2 T = 10000.
    assert smod.loads(TIMED_WORK).optimize().decisions["T"] == pytest.approx(10001**0.5 - 1, rel=1e-4)
    with pytest.raises(smod.SmodError, match="time"):
        smod.loads(TIMED_WORK).group()


@pytest.mark.parametrize(
    ("text", "words"),
    [("down when rust >= 9\npreventive when rust >= 5 {}\ncorrective {}", "nothing can trigger"), ("", "never fails")],
)
def test_wear_models_are_warned(text, words):
    assert words in "".join(smod.loads(WEAR + text).check().warnings)


def test_reliability_points_to_transient():
    with pytest.raises(smod.InputError, match="smod transient"):
        smod.load("pump").solve("reliability")


def test_a_mission_has_no_formula():
    with pytest.raises(smod.NoAnswerError, match="no formula"):
        smod.load("mission").formula()


@pytest.mark.parametrize("slip", [{"against": "pump"}, {"between": "1..9"}, {"margin": "1%"}, {"tolerance": "1e-3"}])
def test_text_in_place_of_an_argument_is_bad_input(slip):
    with pytest.raises(smod.InputError):
        smod.load("k_out_of_n").breakeven("swap", **slip)
