import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simple import exosystem, manifold, regulator

import fbifast as fb
from fbifast.model.linearization import linearize


def test_boost_converter_is_found_though_it_is_singular_at_the_origin():
    boost = regulator("(50 - u*y)/18e-3", "(u*x - y/10)/220e-6", error="y - 135 - w1")
    linear = linearize(boost.model)
    np.testing.assert_allclose(linear.origin, [135**2 / 500, 135, 50 / 135])
    assert not linear.notes


def test_boost_converter_with_losses_has_two_currents():
    linear = linearize(regulator("(50 - 0.2*x - u*y)/18e-3", "(u*x - y/10)/220e-6", error="y - 135 - w1").model)
    currents = np.roots([0.2, -50, 135**2 / 10])
    assert np.abs(currents - linear.origin[0]).min() < 1e-10
    assert all(f"x = {current:.6g}" in linear.notes[0] for current in currents)


def test_point_that_took_a_search_is_announced_unless_it_is_guessed():
    with pytest.warns(fb.FBIWarning, match="far from the guess: x = 4, u = 2"):
        fb.taylor(regulator("u - sqrt(x)", error="x - 4 - w1"), degree=1)
    assert not linearize(regulator("u - sqrt(x)", error="x - 4 - w1", equilibrium={"x": 3}).model).notes


@pytest.mark.parametrize("count", [2, 6, 40])
def test_tanks_with_square_roots_are_found_with_no_guess(count):
    levels = [f"h{i}" for i in range(count)]
    flows = ["u", *(f"sqrt({a} - {b})" for a, b in zip(levels, [*levels[1:], "0"], strict=True))]
    rates = [f"{flows[i]} - {flows[i + 1]}" for i in range(count)]
    linear = linearize(fb.RegulatorProblem(levels, ["u"], rates, [f"{levels[-1]} - 9 - w1"], exosystem()).model)
    np.testing.assert_allclose(linear.origin, [*(9 * np.arange(count, 0, -1)), 3])


SEARCHED = {
    "beyond a fold": (manifold("-z^3 + 2*z - 2 + w1"), [-1.7692923542386314]),
    "levitation": (
        regulator("y", "9.81 - 1e-4*v^2/x^2", "u - 2*v", error="x - 0.01 - w1"),
        [0.01, 0, 9.81**0.5, 2 * 9.81**0.5],
    ),
    "reactor": (manifold("1 - z - 1e9*z*exp(-8000/y)", "350 - y + w1"), [1 / (1 + 1e9 * np.exp(-8000 / 350)), 350]),
    "saturated": (regulator("clip(u - 5, 0, 1) - x", error="x - 0.5 - w1"), [0.5, 5.5]),
    "logarithm": (manifold("log(-z) - 3 + w1"), [-np.exp(3)]),
}


@pytest.mark.parametrize("name", SEARCHED)
def test_search_finds_what_newton_misses_from_zero(name):
    problem, expected = SEARCHED[name]
    np.testing.assert_allclose(linearize(problem.model).origin, expected, atol=1e-14)


def test_several_points_are_reported_and_the_nearest_is_used():
    linear = linearize(manifold("4 - z^2 + w1").model)
    assert linear.origin == pytest.approx([2])
    assert "several" in linear.notes[0]
    assert "z = -2" in linear.notes[0]


def test_point_far_from_a_given_guess_is_reported_and_an_ordinary_one_is_not():
    assert "z = 500, where the guess has z = 2" in linearize(manifold("500 - z", equilibrium={"z": 2}).model).notes[0]
    for guess in ({}, {"z": 0}, {"z": 100}, {"z": 5000}):
        assert not linearize(manifold("500 - z", equilibrium=guess).model).notes


@settings(max_examples=30)
@given(guess=st.floats(-1e-100, 1e-100), other=st.sampled_from([{}, {"w1": 5e-324}, {"y": -1e-310}]))
def test_tiny_guess_does_not_overflow(guess, other):
    problem = manifold("-z + y*z + w1", "-y + z^2", equilibrium={"z": guess, **other})
    assert np.abs(linearize(problem.model).origin).max() < 1e-100


@settings(max_examples=20)
@given(z=st.floats(0.1, 5), y=st.floats(0.1, 5))
def test_conserved_total_is_that_of_the_guess(z, y):
    binding = manifold("y - 0.3*z^2 + w1", "0.7*(0.3*z^2 - y - w1)", equilibrium={"z": z, "y": y})
    linear = linearize(binding.model)
    found = linear.origin
    assert not linear.notes
    assert found @ [0.7, 1] == pytest.approx(0.7 * z + y, rel=1e-12)
    assert found[1] == pytest.approx(0.3 * found[0] ** 2)


def test_free_angle_stays_at_its_guess():
    rotor = manifold("y", "-y/3 + w1*cos(z)", equilibrium={"z": 1, "y": 0.3})
    np.testing.assert_allclose(linearize(rotor.model).origin, [1, 0], atol=1e-15)


def test_constants_keep_their_values_unless_they_drive_a_ramp():
    driver = fb.Exosystem(["w1", "w2", "k", "c"], ["k*w2", "-k*(w1 - c)", "0", "0"])
    model = manifold("-z + w1*k", exo=driver, equilibrium={"k": 2, "c": 3}).model
    assert model.constant_states == (2, 3)
    np.testing.assert_allclose(linearize(model).centre, [3, 0, 2, 3])
    pinned = linearize(model, {"k": 5})
    assert (pinned.origin[0], pinned.frequency) == pytest.approx((15, 5))
    ramp = manifold("-z + w1", exo=exosystem("w2", "0"), equilibrium={"w1": 4, "w2": 1})
    np.testing.assert_allclose(linearize(ramp.model).centre, [4, 0])


def test_exosystem_that_never_rests_is_called_a_ramp():
    with pytest.raises(fb.ProblemError, match=r"drives w1, as in a ramp.*taylor"):
        fb.solve(manifold("-z + w1", exo=exosystem("w2", "0")), radius=1)
    with pytest.raises(fb.ProblemError, match="slope is a state"):
        fb.taylor(manifold("-z + w1", exo=exosystem("1", "0")), degree=1)
