import control
import numpy as np
import pytest
import scipy.signal
import sympy
from plants import CIRCLE

from fbifast.errors import ProblemError
from fbifast.problem.problem import RegulatorProblem

A, B, C, D = [[0, 1], [-1 / 3, -1]], [[0], [11.0]], [[1, 0.1]], [[1e-20]]


@pytest.mark.parametrize("make", [control.ss, scipy.signal.StateSpace])
def test_the_equations_hold_the_matrices_exactly(make):
    problem = RegulatorProblem.from_statespace(
        make(A, B, C, D), exosystem=CIRCLE, reference="w1 - w2", disturbance=[0, "d*w2"], parameters={"d": 3}
    )
    assert (problem.states, problem.inputs) == (("x_0", "x_1"), ("u_0",))
    rows = sympy.Matrix([*problem.dynamics, *problem.errors]).subs("d", 3)
    jacobian = np.array(rows.jacobian(sympy.symbols("x_0 x_1 u_0 w1 w2")), dtype=float)
    np.testing.assert_array_equal(jacobian, [[*A[0], *B[0], 0, 0], [*A[1], *B[1], 0, 3], [*C[0], *D[0], -1, 1]])


def test_signal_labels_become_names():
    plant = control.ss(A, B, C, D, states=["cart position", "2nd"], inputs=["force"])
    problem = RegulatorProblem.from_statespace(plant, exosystem=CIRCLE, reference=["w1"])
    assert (problem.states, problem.inputs) == (("cart_position", "x2nd"), ("force",))


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (control.ss(A, B, C, D, dt=0.1), {}, "discrete time"),
        (control.tf([1], [1, 1]), {}, "state-space model"),
        (control.ss(A, B, np.eye(2), 0), {}, "differ in number"),
        (control.ss(A, B, [[np.inf, 0]], D), {}, "matrix C"),
        (control.ss(A, B, C, D), {"disturbance": "w1"}, "each state: 2, not 1"),
        (control.ss(A, B, C, D), {"reference": "w1) + (w2"}, r"reference\[0\]"),
    ],
)
def test_an_unsuitable_plant_is_explained(plant, options, message):
    with pytest.raises(ProblemError, match=message):
        RegulatorProblem.from_statespace(plant, exosystem=CIRCLE, **options)
