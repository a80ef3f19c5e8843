import pickle

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plants import cart_controller, plant, rescaled_cart

import fbifast as fb

A = np.array([[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 30, 0.0]])
B = np.array([[0], [1], [0], [-3.0]])
RESCALED = rescaled_cart()


@pytest.fixture(scope="module")
def ctrl():
    return cart_controller()


@pytest.mark.parametrize(
    ("weights", "q", "r"),
    [
        ({}, np.eye(4), 1),
        ({"Q": 4, "R": [[2]]}, 4 * np.eye(4), 2),
        ({"Q": [1, 0, 3, 0], "R": [0.1]}, np.diag([1, 0, 3, 0]), 0.1),
        ({"Q": np.eye(4) + 0.5, "R": 1e-6}, np.eye(4) + 0.5, 1e-6),
    ],
)
def test_lqr_is_the_negative_of_python_controls(ctrl, weights, q, r):
    gain, _, poles = control.lqr(A, B, q, r)
    ours = fb.Controller.lqr(ctrl.solution, **weights)
    np.testing.assert_allclose(ours.gain, -gain, rtol=1e-7)
    np.testing.assert_allclose(ours.poles, np.sort_complex(poles), rtol=1e-5)


def test_lqr_with_two_inputs_and_a_full_input_weight():
    problem = plant(["x2 + u1", "x1 + x3", "2*u2 - u1"], ["x1 - w1", "x2"])
    r = np.array([[2, 0.5], [0.5, 1]])
    gain, _, _ = control.lqr([[0, 1, 0], [1, 0, 1], [0, 0, 0]], [[1, 0], [0, 0], [-1, 2]], np.eye(3), r)
    np.testing.assert_allclose(fb.Controller.lqr(fb.taylor(problem, degree=1), R=r).gain, -gain, rtol=1e-9)


@given(st.tuples(*[st.integers(-6, 6)] * 3), st.integers(-2, 3))
def test_lqr_does_not_depend_on_units(ctrl, powers, rate):
    length, angle, force = 10.0 ** np.array(powers)
    solution = fb.taylor(RESCALED.with_parameters(L=length, A=angle, F=force, k=10.0**rate), degree=1)
    units = np.array([length, length, angle, angle])
    scaled = fb.Controller.lqr(solution, Q=4 / units**2, R=1 / force**2)
    np.testing.assert_allclose(scaled.gain * units / force, ctrl.gain, rtol=1e-8)
    np.testing.assert_allclose(scaled.poles / 10.0**rate, ctrl.poles, rtol=1e-8)


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_identity_weights_are_optimal_on_a_badly_scaled_plant(size):
    problem = plant(["x2", "b*u"], ["x1 - w1"], parameters={"b": size})
    gain = fb.Controller.lqr(fb.taylor(problem, degree=1)).gain
    np.testing.assert_allclose(gain, [[-1, -np.sqrt(1 + 2 / size)]], rtol=1e-8)


def test_the_law_is_feedforward_plus_feedback_and_broadcasts(ctrl):
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=(5, 1, 4)), rng.uniform(-1, 1, (3, 2))
    u = ctrl(x, w)
    assert u.shape == (5, 3, 1)
    for i, j in np.ndindex(5, 3):
        expected = ctrl.solution.input(w[j]) + ctrl.gain @ (x[i, 0] - ctrl.solution.state(w[j]))
        np.testing.assert_allclose(u[i, j], expected, rtol=1e-12)
    assert ctrl(np.empty((0, 4)), [0, 0]).shape == (0, 1)


def test_the_gain_is_a_read_only_copy_also_after_pickling(ctrl):
    mine = ctrl.gain[0].copy()
    made = fb.Controller(ctrl.solution, mine, outside="nan")
    mine[0] = 0
    for twin in (made, pickle.loads(pickle.dumps(made))):
        assert twin([1, 2, 3, 4], [1, 0]) == ctrl([1, 2, 3, 4], [1, 0])
        assert np.isnan(twin([0] * 4, [3, 0])).all()
        with pytest.raises(ValueError, match="read-only"):
            twin.gain[0, 0] = 1


def test_outside_the_domain_it_raises_by_default(ctrl):
    with pytest.raises(fb.OutsideDomainError, match=r"\(3, 0\)"):
        ctrl([0] * 4, [3, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"Q": np.eye(3)}, r"\(4, 4\), not of shape \(3, 3\)"),
        ({"Q": [1, 1, -2, 1]}, "weight on x3 is -2"),
        ({"Q": np.triu(np.ones((4, 4)))}, "symmetric"),
        ({"Q": 2 - np.eye(4)}, "eigenvalue -1"),
        ({"Q": [0, 1, 1, 1]}, r"no weight on the mode 0 \(in x1\)"),
        ({"Q": 0}, "no weight on the mode 0"),
        ({"R": 0}, "R must be positive definite"),
        ({"R": np.nan}, "finite"),
        ({"R": "1"}, "real numbers"),
        ({"R": 1j}, "real numbers"),
        ({"outside": "clip"}, "outside must be"),
    ],
)
def test_bad_weights_are_refused(ctrl, options, message):
    with pytest.raises(fb.ProblemError, match=message):
        fb.Controller.lqr(ctrl.solution, **options)


@pytest.mark.parametrize(
    ("gain", "message"),
    [
        ([1, 2, 3], r"shape \(1, 4\)"),
        (np.ones((4, 1)), r"not \(4, 1\)"),
        ([1, 2, np.inf, 4], "finite"),
        (None, "real numbers"),
        ([0, 3.6, 32.7, 6.3], "has the pole 0\\."),
        ([-2, -3.6, -32.7, -6.3], "Its negative does"),
    ],
)
def test_bad_gains_are_refused(ctrl, gain, message):
    with pytest.raises(fb.ProblemError, match=message):
        fb.Controller(ctrl.solution, gain=gain)


def test_bad_points_are_refused(ctrl):
    for x, w, message in (
        ([0] * 3, [0, 0], r"\(\.\.\., 4\)"),
        ([0] * 4, [0] * 3, r"\(\.\.\., 2\)"),
        (np.zeros((2, 4)), np.zeros((3, 2)), "do not broadcast"),
    ):
        with pytest.raises(fb.ProblemError, match=message):
            ctrl(x, w)


def test_only_a_regulator_solution_will_do():
    problem = fb.examples.pendulum_zero_dynamics()
    with pytest.raises(fb.ProblemError, match="centre-manifold"):
        fb.Controller.lqr(fb.taylor(problem, degree=1))
    with pytest.raises(fb.ProblemError, match="needs a solution"):
        fb.Controller(problem, gain=[1, 1])
