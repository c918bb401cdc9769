"""Loops that are rarely left and tails that hardly end, where repeated squaring would gather rounding."""

import math

import numpy as np
import pytest
from scipy.special import zeta

import smod


@pytest.mark.parametrize("padding", [0, 150])  # makes the period's matrices sparse
@pytest.mark.parametrize("way_out", [0.5, 1e-12, 1e-25])
def test_a_loop_of_immediate_steps_under_inspection(way_out, padding):
    model = smod.loads(f"""
        var x in 0..3 + {padding} = 0
        down when x >= 3
        x == 0 -> x = 1 rate 1
        x == 1 -> x = 2 immediately
        x == 2 -> {way_out}: x = 3 | else: x = 1 immediately
        x >= 3 and x < 3 + {padding} -> x += 1 rate 1
        inspect every 2
        preventive when x >= 3 {{ duration 1 }}
    """)
    assert model.solve("availability").availability == pytest.approx(1 / (2 / -math.expm1(-2) + 1), rel=1e-12)


@pytest.mark.parametrize("moving", ["", "var y in 0..1 = 0; true -> y = 1 - y rate 0.1"])
@pytest.mark.parametrize("shape", [3, 1.2, 1.05])
def test_a_life_with_a_heavy_tail_under_inspection(shape, moving):
    solution = smod.loads(f"""
        var x in 0..1 = 0
        {moving}
        down when x == 1
        x == 0 -> x = 1 after loglogistic(shape = {shape}, scale = 100)
        inspect every 30
        preventive when x == 1 {{ duration 5 }}
    """).solve("unavailability")
    # The mean number of inspections is the sum of the survival at each, whose far terms are powers.
    far = sum(-((-((100 / 30) ** shape)) ** k) * zeta(k * shape, 10_000) for k in (1, 2, 3))
    cycle = 30 * ((1 / (1 + (0.3 * np.arange(10_000)) ** shape)).sum() + far) + 5
    life = 100 * math.pi / shape / math.sin(math.pi / shape)
    assert solution.unavailability == pytest.approx(1 - life / cycle, rel=solution.error)
