"""Fits of processes to records as they are kept: late logs, planned renewals, dated failures and held values."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from smod.solvers.fitting.markov import fit_markov, order_of_states
from smod.solvers.fitting.repairs import fit_repairs, laplace_test
from smod.solvers.fitting.samples import History
from smod.statelang.errors import NoAnswerError

Q = {"renewal": 0, "nhpp": 1, "kijima1": 0.4, "kijima2": 0.6}
LIFE = {"shape": 2.5, "scale": 100.0}
WEAR = np.array([[-0.022, 0.02, 0.002], [0, -0.05, 0.05], [0, 0, 0]])


def repaired(process, q, before, run):
    return q * (before + run) if process == "kijima2" else before + q * run


def logs(seed, process, units=12, period=330):
    """Weibull units that are renewed each `period`, and whose logs begin before the first renewal."""
    generator, histories = np.random.default_rng(seed), []
    for unit in range(units):
        entry, end = generator.uniform(0, 200) * (unit % 4 > 0), generator.uniform(400, 800)
        renewals, failures, now = np.arange(period, end, period, float), [], 0.0
        for stop in [*renewals, end]:
            age = 0.0
            while now + (run := 100 * ((age / 100) ** 2.5 + generator.exponential()) ** 0.4 - age) < stop:
                now, age = now + run, repaired(process, Q[process], age, run)
                failures += [now] if now > entry else []
            now = stop
        histories.append(History(np.array(failures), end, entry, renewals))
    return histories


def event_by_event(histories, process, q, law):
    total = 0.0
    for failures, end, entry, renewals in histories:
        now, age = entry, entry if process == "nhpp" or not entry else None
        for time, kind in sorted([*((t, "failure") for t in failures), *((t, "stop") for t in [*renewals, end])]):
            if age is not None:
                total += (law.logpdf if kind == "failure" else law.logsf)(age + time - now) - law.logsf(age)
                age = repaired(process, q, age, time - now)
            elif process != "kijima2":
                age = q * time
            now, age = time, 0 if kind == "stop" else age
    return total


def check_maximum(fit, height, fixed):
    best = fit.parameters
    assert fit.log_likelihood == pytest.approx(height(best), rel=1e-9)
    assert fit.free == len(best) - len(fixed)
    assert all(best[name] == value and fit.intervals[name] is None for name, value in fixed.items())
    for name, factor in itertools.product(best.keys() - fixed.keys(), (0.999, 1.001)):
        assert height(best | {name: best[name] * factor}) < fit.log_likelihood
        assert fit.intervals[name][0] < best[name] < fit.intervals[name][1]
    # Draws come from the same likelihood, up to a constant.
    log_likelihood, parameters, point, _ = fit.surface
    assert parameters(point) == pytest.approx(best)
    fall = log_likelihood(point) - log_likelihood(point + 0.03)
    assert fall == pytest.approx(height(best) - height(parameters(point + 0.03)), abs=1e-7)


@pytest.mark.parametrize(
    ("process", "fixed"),
    [
        *((process, {}) for process in Q),
        ("renewal", {"shape": 2.0}),
        ("nhpp", {"scale": 90.0}),
        ("nhpp", LIFE),
        ("kijima1", {"shape": 2.5}),
        ("kijima1", LIFE),
        ("kijima2", {"q": 0.5}),
    ],
)
def test_late_logs_with_renewals_against_a_plain_likelihood(process, fixed):
    data = logs(1, process, 5)

    def height(values):
        law = stats.weibull_min(values["shape"], scale=values["scale"])
        return event_by_event(data, process, values.get("q", Q[process]), law)

    fit = fit_repairs(data, "weibull", process, fixed=fixed)
    check_maximum(fit, height, fixed)
    assert "starts late in the life of 3 units" in fit.notes[0]


@pytest.mark.parametrize("fixed", [{"sigma": 0.5}, {"mu": 4.0}])
def test_a_held_value_of_another_law(fixed):
    data = logs(2, "renewal", 4)

    def height(values):
        return event_by_event(data, "renewal", 0, stats.lognorm(values["sigma"], scale=math.exp(values["mu"])))

    check_maximum(fit_repairs(data, "lognormal", "renewal", fixed=fixed), height, fixed)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e12])
@pytest.mark.parametrize("shape", [0.3, 2, 12])
def test_a_known_shape_has_its_closed_form(shape, unit):
    data = [History(np.array([5.0, 7, 9]) * unit, 10 * unit, 4 * unit)]
    fit = fit_repairs(data, "weibull", "nhpp", fixed={"shape": shape})
    assert fit.parameters["scale"] == pytest.approx(unit * ((10**shape - 4**shape) / 3) ** (1 / shape), rel=1e-6)


def test_an_exponential_life_uses_all_of_a_late_log():
    fit = fit_repairs([History(np.array([5.0, 7, 9]), 10, 4, np.array([7.0]))], "exponential", "kijima2")
    assert fit.parameters == pytest.approx({"rate": 0.5})


def test_an_unknown_virtual_age_is_refused_unless_q_makes_it_known():
    data = [history for history in logs(3, "nhpp", period=1000) if history.entry]
    with pytest.raises(NoAnswerError, match="virtual age is unknown"):
        fit_repairs(data, "weibull", "kijima2")
    for q, process in ((1, "nhpp"), (0, "renewal")):
        held, plain = fit_repairs(data, "weibull", "kijima2", fixed={"q": q}), fit_repairs(data, "weibull", process)
        assert held.parameters == pytest.approx(plain.parameters | {"q": q})


def test_laplace_within_a_late_log():
    failures = np.array([6.0, 8, 9])
    assert laplace_test([History(failures + 50, 60.0, 50.0)]) == pytest.approx(laplace_test([History(failures, 10.0)]))
    assert laplace_test([History(failures, 10.0, 0.0, np.array([7.0]))]) is None


def covered(fits, truth):
    return np.mean(
        [[fit.intervals[n][0] <= value <= fit.intervals[n][1] for n, value in truth.items()] for fit in fits]
    )


@pytest.mark.parametrize(("process", "fixed"), [("nhpp", {}), ("renewal", {}), ("kijima1", {"q": 0.4})])
def test_intervals_of_late_logs_cover(process, fixed):
    fits = (fit_repairs(logs(seed, process), "weibull", process, fixed=fixed) for seed in range(60))
    assert 0.88 <= covered(fits, LIFE) < 1


def inspected(seed, rates=WEAR, units=40):
    """Looks every 30 up to 120. Each entry to the last state is dated."""
    generator, paths = np.random.default_rng(seed), []
    for _ in range(units):
        records, now, state = [], 0.0, 0
        while now < 120 and rates[state, state]:
            until = now + generator.exponential(-1 / rates[state, state])
            records += [(look, state) for look in range(0, 121, 30) if now <= look < until]
            now, state = until, generator.choice(3, p=np.maximum(rates[state], 0) / -rates[state, state])
            records += [(now, 2)] * (state == 2 and now < 120)
        times, states = np.array(records, float).T
        paths.append((times, states.astype(int)))
    return paths


@pytest.mark.parametrize("fixed", [{}, {"1->2": 0.04}, {"0->1": 0.02, "0->2": 0.0, "1->2": 0.04}])
@pytest.mark.parametrize("way_back", [0, 0.03])
def test_dated_failures_against_a_plain_likelihood(way_back, fixed):
    truth = WEAR + np.outer([0, 0, way_back], [1, 0, -1])
    paths = inspected(1, truth)

    def height(values):
        rates, total = np.zeros((3, 3)), 0.0
        for name, value in values.items():
            rates[int(name[0]), int(name[-1])] = value
        undated = rates * [1, 1, 0] - np.diag(rates.sum(axis=1))
        for times, states in paths:
            for gap, i, j in zip(np.diff(times), states, states[1:], strict=False):
                chances = expm(undated * gap)[i]
                total += math.log(chances @ rates[:, 2] if j == 2 != i else chances[j])
        return total

    check_maximum(fit_markov(paths, 3, truth > 0, exact=[2], fixed=fixed), height, fixed)


def test_one_dated_move_is_failures_over_exposure():
    paths = [(np.array([0.0, 3, time]), np.array([0, 0, state])) for time, state in ((4, 1), (9, 1), (7, 0))]
    fit = fit_markov(paths, 2, exact=[1])
    assert fit.parameters == pytest.approx({"0->1": 2 / 20}, rel=1e-6)
    assert fit.intervals["0->1"] == pytest.approx(0.1 * np.exp(stats.norm.interval(0.95, scale=0.5**0.5)), rel=1e-4)


def test_a_dated_state_cannot_be_passed_unseen():
    with pytest.raises(NoAnswerError, match="every entry"):
        fit_markov([(np.array([0.0, 1]), np.array([0, 2]))], 3, np.eye(3, k=1, dtype=bool), exact=[1])


def test_intervals_with_dated_failures_cover():
    chain = np.array([[-0.02, 0.02, 0], [0, -0.05, 0.05], [0, 0, 0]])
    fits = (fit_markov(inspected(seed, chain), 3, chain > 0, exact=[2]) for seed in range(15))
    assert covered(fits, {"0->1": 0.02, "1->2": 0.05}) >= 0.85


@pytest.mark.parametrize(
    ("records", "down", "moves", "order"),
    [
        ("bbc bc bbd ccd aab", "", "", "abcd"),  # most units are first seen in mid-life
        ("bbd bbbd bbad aaaaab", "", "", "abd"),  # a cycle
        ("bcbcd ccd cb aaba baaab", "", "", "abcd"),
        ("bbdaab bdaaab", "d", "", "abd"),  # repairs lead out of the down state
        ("acd abbbbd", "", "", "abcd"),  # branches
        ("ad ad ab bbbbbbbbd", "", "", "abd"),  # a new unit is the likeliest to fail
        ("aabca abc ab", "", "", "abc"),  # nothing is down
        ("aaab aad", "d", "", "abd"),  # an up state is never seen to be left
        ("bbbbbbbbd ad", "", "ab bd", "abd"),  # only the moves allowed tell
    ],
)
def test_the_order_of_states_follows_the_moves_whatever_their_numbers(records, down, moves, order):
    for names in itertools.permutations(order):
        paths = [(np.arange(len(unit), dtype=float), np.array([*map(names.index, unit)])) for unit in records.split()]
        allowed = np.array([[a + b in moves.split() for b in names] for a in names]) if moves else None
        numbers = order_of_states(paths, len(names), allowed, [*map(names.index, down)])
        assert "".join(names[number] for number in numbers) == order
