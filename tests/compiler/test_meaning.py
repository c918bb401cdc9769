"""What statements mean, checked on models whose answers are known."""

import pytest

import smod


def edges(text):
    return {(a, b): data.get("rate") for a, b, data in smod.loads(text).graph().edges(data=True)}


def test_updates_read_the_old_state():
    moves = edges("var x in 0..1 = 0; var y in 0..1 = 1; x == 0 -> x = y, y = x rate 2")
    assert moves == {("x = 0, y = 1", "x = 1, y = 0"): 2}


def test_branches_share_the_rate():
    assert edges("up a, b, c; a -> 0.25: b | else: c rate 4") == {("a", "b"): 1, ("a", "c"): 3}


def test_the_first_immediate_transition_fires():
    model = smod.loads("up a, b; down c; a -> b immediately; a -> c immediately; b -> a rate 1")
    assert (model.check().states, model.check().vanishing_states, model.solve().availability) == (1, 1, 1)


def test_corrective_work_goes_before_an_immediate_transition():
    model = smod.loads("up a; down b; a -> b rate 1; b -> a immediately; corrective { duration 3 }")
    assert model.solve().availability == pytest.approx(0.25)


def test_a_restart_keeps_the_variables_that_it_does_not_name():
    text = "up a; down b; var old = false; a -> b, old = true rate 2 if old else 1; corrective { duration 1%s }"
    assert smod.loads(text % "; restart a").solve().availability == pytest.approx(1 / 3)
    assert smod.loads(text % "").solve().availability == pytest.approx(1 / 2)


def test_indices_may_read_the_state():
    model = smod.loads("""
        param lam[1..2] = [1, 3]
        var ok[1..2] = true
        var active in 1..2 = 1
        down when not ok[active]
        ok[active] -> ok[active] = false rate lam[active]
        not ok[active] -> ok[active] = true, active = 3 - active rate 1
    """)
    assert model.solve().availability == pytest.approx((1 + 1 / 3) / (3 + 1 / 3))


def test_empty_ranges_declare_nothing():
    model = smod.loads("param n = 0; var ok[1..n] = true; for i in 1..n { ok[i] -> ok[i] = false rate 1 }")
    assert (model.check().states, model.set(n=3).check().states) == (1, 8)


def test_a_generator_means_its_transitions():
    states = "up a, b; down c; "
    blocks = edges(states + "generator { A1 = [[-3, 2], [0, -4]]; A2 = [[1], [4]] }")
    assert blocks == edges(states + "a -> b rate 2; a -> c rate 1; b -> c rate 4")


def test_states_wider_than_64_bits():
    model = smod.loads("""
        var ok[1..150] = true
        let whole = all(ok[i] for i in 1..150)
        down when not whole
        for i in 1..150 { whole -> ok[i] = false rate i; not ok[i] -> ok[i] = true rate 150 * i }
    """)
    assert (model.check().states, model.solve().availability) == (151, pytest.approx(0.5))


def test_a_chain_of_100000_levels():
    model = smod.loads("var x in 1..100000 = 1; down when x == 1; x < 100000 -> x += 1 rate 1; x > 1 -> x -= 1 rate 1")
    assert model.solve(["unavailability"]).unavailability == pytest.approx(1e-5, rel=1e-9)


@pytest.mark.parametrize("rates", [(0, 1, 0, 3), (1, 0, 3, 0)])
def test_refill_follows_a_rate_to_and_from_zero(rates):
    model = smod.loads("param lam = 1; up a; down b; a -> b rate lam; b -> a rate 1")
    for lam in rates:
        solution = model.set(lam=lam).solve()
        assert (solution.states, solution.availability) == (2 if lam else 1, pytest.approx(1 / (1 + lam)))


def test_refill_follows_a_probability_to_and_from_zero():
    model = smod.loads("param p = 1; up a, b, c; a -> p: b | else: c rate 1")
    assert [model.set(p=p).check().states for p in (1, 0.5, 0, 1)] == [2, 3, 2, 2]


def test_structure_is_kept_while_only_numbers_change():
    reports = []
    model = smod.load("repairable").with_options(progress=reports.append)
    model.check()
    explored = len(reports)
    model.set(lam=0.5).check()
    assert len(reports) == explored > 0


@pytest.mark.parametrize(
    ("extra", "warning"),
    [
        ("up lost", "the state 'lost' is unreachable"),
        ("param spare = 1", "the parameter 'spare' is never used"),
        ("preventive when b { cost 1 }", "nothing can trigger this preventive block"),
        ("inspect every 1; preventive when b { cost 1 }", "nothing can trigger this preventive block"),
        ("inspect when false every 1; preventive { cost 1 }", "no inspection takes place"),
        ("b -> a rate 1", "this transition never applies"),
        ("decide T in [1, 2] = 3; inspect every T", "'T' is 3, outside its range"),
    ],
)
def test_warning(extra, warning):
    (found,) = smod.loads(f"up a; down b; a -> b rate 1; corrective {{ duration 1 }}\n{extra}").check().warnings
    assert found.startswith("<text>:2:")
    assert warning in found


@pytest.mark.parametrize("name", smod.examples())
def test_bundled_models_give_no_warning(name):
    assert smod.load(name).check().warnings == ()
