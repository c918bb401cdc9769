"""The solvers and the simulator agree on random models of each class."""

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import smod

means = st.integers(5, 30).map(lambda tenths: tenths / 10)
chances = st.integers(1, 9).map(lambda tenths: tenths / 10)
rates = means.map("rate {}".format)
spread_laws = st.one_of(
    st.builds("weibull(shape = {}, scale = {})".format, st.sampled_from([0.8, 1.5, 3]), means),
    st.builds("gamma(shape = {}, scale = {} / 2)".format, st.sampled_from([0.7, 2, 4]), means),
    st.builds("lognormal(mean = {0}, sd = {0} * {1})".format, means, chances),
    st.builds("uniform(low = {0} * {1} / 2, high = {0})".format, means, chances),
)
laws = st.one_of(spread_laws, means.map(str))
delays, spread_delays = laws.map("after {}".format), spread_laws.map("after {}".format)


@st.composite
def work(draw, last):
    restart = f"restart {draw(chances)}: x = 0 | else: x = {draw(st.integers(0, last - 1))}"
    return f"{{ duration {draw(laws)}; cost {draw(means)} + x; cost {draw(means)} per time; {restart} }}"


@st.composite
def wear(draw, timings, *, races=False, inspected=False, limited=False):
    """Wear that climbs to failure, may skip a level, and may heal."""
    last = draw(st.integers(2, 3))
    lines = [f"var x in 0..{last} = 0", f"down when x == {last}", "measure level = x", "cost x per time"]
    for level in range(last):
        outcome = f"{draw(chances)}: x += 1 | else: x = {draw(st.integers(level + 1, last))}"
        lines.append(f"wear: x == {level} -> {outcome} {draw(timings)} cost {draw(means)}")
        if races and level and (level == 1 or draw(st.booleans())):
            lines.append(f"heal: x == {level} -> x -= 1 {draw(st.one_of(timings, rates))}")
    if inspected:
        lines += [f"inspect when x == 0 every {draw(laws)} cost 1", f"inspect every {draw(laws)} cost 2"]
        lines.append(f"preventive when x >= {draw(st.integers(1, last - 1))} {draw(work(last))}")
    if limited:
        lines.append(f"preventive at age {draw(laws)} {draw(work(last))}")
    if not inspected or draw(st.booleans()):  # or else the failure is hidden
        lines.append(f"corrective {draw(work(last))}")
    return "\n".join(lines)


@st.composite
def repair_shop(draw, *, inspected=False):
    """Units go on failing while one is repaired."""
    units = draw(st.integers(2, 3))
    lines = [
        f"var x in 0..{units} = 0",
        f"down when x == {units}",
        f"x < {units} -> x += 1 rate ({units} - x) * {draw(chances)}",
        f"repair: x > 0 -> {draw(chances)}: x -= 1 | else: x = 0 {draw(spread_delays if inspected else delays)} cost x",
    ]
    if inspected:
        lines += [f"inspect every {draw(means)} cost 1", f"preventive when x >= 2 {draw(work(units))}"]
    return "\n".join(lines)


CLASSES = {
    "Markov chain": wear(rates, races=True),
    "inspected": wear(rates, races=True, inspected=True),
    "semi-Markov with races": wear(delays, races=True),
    "one clock on a running system": repair_shop(),
    "semi-Markov with an age limit": wear(spread_delays, limited=True),
    "semi-Markov under inspection": wear(spread_delays, inspected=True),
    "repair under inspection": repair_shop(inspected=True),
}


@pytest.mark.parametrize("kind", CLASSES)
@settings(
    max_examples=3,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(data=st.data())
def test_solver_and_simulator_agree(kind, data):
    model = smod.loads(data.draw(CLASSES[kind]))
    verification = model.verify(model.solve(tolerance=1e-4), tolerance=0.05)
    assert verification.agrees, f"{model.source}\n{verification}"
