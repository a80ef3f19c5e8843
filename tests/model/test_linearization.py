import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simple import exosystem, manifold, regulator

import fbifast as fb
from fbifast.model.linearization import linearize
from fbifast.model.zeros import balance, dense_zeros

SPIRAL = exosystem("-w2 - w1*(w1^2 + w2^2)/2", "w1 - w2*(w1^2 + w2^2)/2")

NOT_CENTRES = {
    "not a centre.* -1 and 1|not a centre.* 1 and -1": manifold("-z", exo=exosystem("w2", "w1")),
    "not a centre.*-0.05": manifold("-z", exo=exosystem("w2", "-w1 - 0.1*w2")),
    "not a centre.* 0 and 0": manifold("-z", exo=exosystem("w2", "-w1^3")),
    r"spiral inwards, by about 3.14·r\^3": manifold("-z + w1^2 + w2^2", exo=SPIRAL),
    r"spiral outwards.*r\^5": manifold("-z", exo=exosystem("w2", "-w1 - w1^3 + 1e-6*w2^5")),
}
REFUSED = {
    "no equilibrium .* equation for z": manifold("1 + z^2 + w1"),
    "no equilibrium .* equation for y": manifold("-z", "exp(y)"),
    "no equilibrium .* equation for w2": manifold("-z", exo=exosystem("w2", "1 + w1^2")),
    "not analytic at the operating point": manifold("-z + sqrt(w1^2 + w2^2)"),
    "equation for y is not analytic": manifold("-z", "-y + w1^1.5"),
    "not analytic at the guess": manifold("-z + log(w1)"),
    "eigenvalue 6i lies on harmonic 3": manifold("y", "-36*z + w1", exo=exosystem("2*w2", "-2*w1")),
    "singular for every s": regulator("-x + u", "-y", error="y - w1"),
    "not a finite real number with k = 0": manifold("-z/k", parameters={"k": 1}).with_parameters(k=0),
}


@pytest.mark.parametrize("message", REFUSED)
def test_problem_outside_the_assumptions_is_refused_by_both_methods(message):
    with pytest.raises(fb.ProblemError, match=message):
        fb.solve(REFUSED[message], radius=0.5)
    with pytest.raises(fb.ProblemError, match=message):
        fb.taylor(REFUSED[message], degree=3)


@pytest.mark.parametrize("message", NOT_CENTRES)
def test_exosystem_whose_orbits_do_not_close_is_refused_by_solve(message):
    with pytest.raises(fb.ProblemError, match=message):
        fb.solve(NOT_CENTRES[message], radius=0.5)


def test_rounding_in_the_jacobian_does_not_sway_the_balance():
    rates = ["y", "-2*x + v + 1e-15*y + u", "x - v + 1e-30*y - 3e-16*u"]
    linear = linearize(regulator(*rates, error="x - w1").model)
    assert np.abs(np.log2(linear.scaling)).max() <= 2
    np.testing.assert_allclose(linear.zeros, [-1])


def test_guess_is_refined_to_the_nearest_equilibrium():
    problem = manifold(
        "y",
        "-y - sin(z) + w2",
        "1e-9 - v",
        exo=exosystem("w2", "log(2) - log(w1)"),
        equilibrium={"z": 3, "y": 0.3, "w1": 1.5},
    )
    linear = linearize(problem.model)
    np.testing.assert_allclose(linear.origin, [np.pi, 0, 1e-9], rtol=1e-15)
    np.testing.assert_allclose(linear.centre, [2, 0], rtol=1e-15)
    assert linear.frequency == pytest.approx(0.5**0.5)


@given(seed=st.integers(0, 10**6), degree=st.integers(0, 5), count=st.integers(0, 4))
def test_zeros_are_the_roots_of_the_numerator_in_any_units(seed, degree, count):
    rng = np.random.default_rng(seed)
    states = max(1, degree + count)
    zeros = np.sort(rng.uniform(0.5, 1, count) + np.arange(count) - 2)
    numerator = np.pad(np.atleast_1d(np.poly(zeros))[::-1], (0, states - count))
    matrix = np.vstack([np.eye(states, states + 1, k=1), numerator])
    # Feedback and a change of units move no zero.
    matrix[:, :-1] += np.outer(matrix[:, -1], rng.normal(size=states))
    units = 10 ** rng.uniform(-6, 6, states + 2)
    matrix = matrix * units[:-1] / np.delete(units, states)[:, None]
    rows, columns = np.nonzero(matrix)
    row_factors, column_factors = balance(rows, columns, matrix[rows, columns], states, states + 1)
    computed = dense_zeros(row_factors[:, None] * matrix * column_factors, states)
    np.testing.assert_allclose(computed, zeros, atol=1e-7)


def oscillator_beside_a_rod(stiffness):
    z = ["p", *(f"z{i}" for i in range(400)), "0"]
    rows = [f"{z[i - 1]} - 3*{z[i]} + {z[i + 1]}" for i in range(1, 401)]
    return fb.CenterManifoldProblem(
        states=[*z[:-1], "q"], dynamics=["q", *rows, f"-{stiffness}*p + w1"], exosystem=exosystem()
    )


def test_large_sparse_system_is_checked_for_resonance_and_hyperbolicity():
    with pytest.raises(fb.ProblemError, match="harmonic 3"):
        fb.solve(oscillator_beside_a_rod(9), radius=1)
    linear = linearize(oscillator_beside_a_rod(5).model)
    assert np.abs(linear.imaginary_zeros - 1j * 5**0.5).max() < 1e-9


@pytest.mark.parametrize("biomass", [1.5, 2, 3, 5])
def test_omitted_input_is_fitted_before_the_guessed_states_move(biomass):
    chemostat = regulator(
        "(0.5*y/(0.1 + y) - u)*x",
        "u*(5 - y) - x*y/(0.1 + y)",
        error="y - 0.3 - w1",
        equilibrium={"x": biomass, "y": 0.3},
    )
    np.testing.assert_allclose(linearize(chemostat.model).origin, [2.35, 0.3, 0.375])


@given(angle=st.floats(-1.55, 1.55))
def test_guessed_angle_stays_on_its_own_turn(angle):
    arm = regulator("y", "u - 9.81*sin(x)", error="sin(x) - 0.5 - w1", equilibrium={"x": angle})
    np.testing.assert_allclose(linearize(arm.model).origin, [np.pi / 6, 0, 4.905])
