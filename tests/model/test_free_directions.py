from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simple import exosystem, manifold

import fbifast as fb
from fbifast.model.linearization import linearize

TORA = fb.RegulatorProblem(
    ["x1", "x2", "x3", "x4"],
    ["u"],
    ["x2", "-x1 + x4^2*sin(x3)/5 + w1", "x4", "u"],
    ["x1"],
    exosystem("3*w2", "-3*w1"),
    mass_matrix=[[1, 0, 0, 0], [0, 1, 0, "cos(x3)/5"], [0, 0, 1, 0], [0, "cos(x3)/5", 0, 1]],
    equilibrium={"x3": 0.2},
)


def free_of(problem):
    """The free directions, after checking all that the solvers rely on."""
    linear = linearize(problem.model)
    free, jacobian = linear.free, problem.model.dense(linear.entries)
    assert (np.abs(free.left @ jacobian) <= 1e-10 * np.abs(free.left) @ np.abs(jacobian)).all()
    assert (np.abs(jacobian @ free.right.T) <= 1e-10 * np.abs(jacobian) @ np.abs(free.right.T)).all()
    np.testing.assert_allclose(free.left[:, free.rows], np.eye(len(free.rows)), atol=1e-14)
    assert np.linalg.matrix_rank(free.conditions @ free.right.T) == len(free.rows)
    return free


def test_double_zero_has_one_free_angle():
    free = free_of(TORA)
    assert free.conditions.tolist() == [[0, 0, 1, 0, 0, 0, 0]]
    assert "x3 keeps the mean 0.2" in free.warning()
    assert "x4" in free.drift(np.array([0.5]))


@settings(max_examples=20)
@given(unit=st.floats(-6, 6))
def test_total_and_free_state_are_told_apart_in_any_units(unit):
    k = 10.0**unit
    free = free_of(manifold(f"-z + {k}*y + w1*z", f"z/{k} - y - w1*z/{k}", "w2 + z*w1", equilibrium={"z": k, "y": 1}))
    assert free.conserved.tolist() == [True, False]
    np.testing.assert_allclose(free.conditions, [[1, k, 0], [0, 0, 1]], rtol=1e-9)
    assert f"keeps its value {2 * k:.6g}, v keeps the mean 0" in free.warning()


def test_drift_names_the_state_that_moves_and_not_the_one_that_drives_it():
    free = free_of(manifold("2*y", "-y + w1^2"))
    assert free.drift(free.left @ [0, 0.5]) == "z must drift, at 1 per unit time"


def test_insulated_rod_conserves_its_heat():
    z = [f"z{i}" for i in range(400)]
    flows = ["w1", *(f"1e3*({a} - {b})" for a, b in pairwise(z)), "w1"]
    rod = fb.CenterManifoldProblem(z, [f"{flows[i]} - {flows[i + 1]}" for i in range(400)], exosystem())
    free = free_of(rod)
    assert free.conserved.tolist() == [True]
    np.testing.assert_allclose(free.conditions, 1, rtol=1e-9)


def test_double_zero_of_a_long_free_chain_is_found():
    x, v = ([f"{letter}{i}" for i in range(200)] for letter in "xv")
    pulls = ["w1", *(f"(x{i} - x{i + 1} + 0.1*(v{i} - v{i + 1}))" for i in range(199)), "0"]
    free = free_of(fb.CenterManifoldProblem(x + v, v + [f"{a} - {b}" for a, b in pairwise(pulls)], exosystem()))
    np.testing.assert_allclose(free.conditions, [[1] * 200 + [0] * 200], atol=1e-9)


@pytest.mark.parametrize("place", [100, 999])
def test_long_chain_that_is_singular_only_to_rounding_has_no_free_direction(place):
    z = ["u", *(f"z{i}" for i in range(1000)), "0"]
    rows = [f"{z[i - 1]} - 3*{z[i]} + {z[i + 1]}" for i in range(1, 1001)]
    assert linearize(fb.RegulatorProblem(z[1:-1], ["u"], rows, [f"z{place} - w1"], exosystem()).model).free is None


def test_slow_mode_is_not_free():
    assert linearize(manifold("-1e-7*z + y", "-y + w1").model).free is None
