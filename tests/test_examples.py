import json
from pathlib import Path

import numpy as np
import pytest
import sympy

import fbifast as fb
from fbifast.errors import ProblemError
from fbifast.examples import EXAMPLES, cart_pendulum, find_example, pendulum_zero_dynamics
from fbifast.problem.problem import Problem

w1, w2 = sympy.symbols("w1 w2")
q = w1**2 + w2**2


@pytest.mark.parametrize(
    ("name", "height"),
    [("egg_carton", sympy.sin(w1) * sympy.sin(w2)), ("volcano", sympy.sin(q) * sympy.exp(1 - q))],
)
def test_the_closed_form_solves_the_pde(name, height):
    example = EXAMPLES[name]
    problem = example.problem()
    states, phi = sympy.symbols(problem.states), sympy.Matrix([w1, w2, height])
    f = sympy.Matrix(problem.dynamics)
    residual = phi.jacobian([w1, w2]) * sympy.Matrix(problem.exosystem.dynamics) - f.subs(zip(states, phi, strict=True))
    assert residual.doit().expand() == sympy.zeros(3, 1)

    linear = np.array(f.jacobian(states).subs(dict.fromkeys([*states, w1, w2], 0)), dtype=float)
    np.testing.assert_allclose(np.poly(linear), [1, 0, 0, 1], atol=1e-13)
    expected = np.array(phi.subs({w1: 0.3, w2: -1.1}), dtype=float).ravel()
    np.testing.assert_allclose(example.exact([[[0.3, -1.1]]]), [[expected]], rtol=1e-14)


@pytest.mark.parametrize("name", ["pendulum_zero_dynamics", "cart_pendulum", "pvtol"])
def test_the_equations_are_those_of_the_reference_data(name):
    data = json.loads((Path(__file__).parent / "data" / f"{name}.json").read_text())
    ours, theirs = EXAMPLES[name].problem(), Problem.from_dict(data)
    assert (ours.states, ours.inputs, EXAMPLES[name].radius) == (theirs.states, theirs.inputs, data["radius"])
    point = {sympy.Symbol(n): 0.3 + i / 7 for i, n in enumerate([*ours.states, *ours.inputs, "w1", "w2"])}

    def rows(problem):
        at = point | {sympy.Symbol(n): value for n, value in problem.parameters.items()}
        return [float(row.subs(at)) for row in (*problem.dynamics, *problem.errors, *problem.exosystem.dynamics)]

    np.testing.assert_allclose(rows(ours), rows(theirs), rtol=1e-13)


def test_the_zero_dynamics_follow_from_the_cart():
    x1, x2, x3, x4, z1, z2, length = sympy.symbols("x1:5 z1 z2 l")
    z = sympy.Matrix([x3, x4 + x2 * sympy.cos(x3) / length])
    rates = z.jacobian([x1, x2, x3, x4]) * sympy.Matrix(cart_pendulum().dynamics)
    reduced = sympy.Matrix(pendulum_zero_dynamics().dynamics).subs({z1: z[0], z2: z[1], w2: x2})
    assert (rates - reduced).expand() == sympy.zeros(2, 1)


def test_examples_are_found_by_loose_names():
    assert find_example("Ball-and-beam").problem().parameters == {"B": 0.7143, "g": 9.81, "omega": np.pi / 5}
    assert find_example("pendulum") is EXAMPLES["pendulum_zero_dynamics"]
    with pytest.raises(ProblemError, match="Did you mean 'volcano'"):
        find_example("vulcano")


def test_tora_has_its_closed_form():
    with pytest.warns(fb.UniquenessWarning):
        solution = fb.solve(fb.examples.tora(), radius=EXAMPLES["tora"].radius)
    w = np.array([[1.1, 0.3], [-0.4, -0.9]])
    # With x1 = 0, the second equation says that eps*(sin x3)'' = w1.
    np.testing.assert_allclose(solution.state(w)[:, 2], -np.arcsin(w[:, 0] / (0.2 * 3**2)), atol=1e-8)


def test_the_arm_obeys_lagranges_equations():
    problem = fb.examples.two_link_arm().with_parameters(m=2, l=0.5)
    q1, q2, v1, v2, tau = sympy.symbols("q1 q2 v1 v2 tau")
    angles, speeds = sympy.Matrix([q1, q2]), sympy.Matrix([v1, v2])
    elbow = sympy.Matrix([sympy.sin(q1), -sympy.cos(q1)]) / 2
    hand = elbow + sympy.Matrix([sympy.sin(q1 + q2), -sympy.cos(q1 + q2)]) / 2
    velocities = sympy.Matrix([elbow, hand]).jacobian(angles) * speeds
    lagrangian = sympy.Matrix([velocities.dot(velocities) - 2 * 10 * (elbow[1] + hand[1])])
    momenta = lagrangian.jacobian(speeds).T
    forces = lagrangian.jacobian(angles).T - momenta.jacobian(angles) * speeds + sympy.Matrix([tau, -v2])
    at = {q1: 0.3, q2: -0.8, v1: 1.1, v2: 0.6, tau: 2} | {sympy.Symbol(n): v for n, v in problem.parameters.items()}
    ours = sympy.Matrix(problem.mass_matrix)[2:, 2:].row_join(sympy.Matrix(problem.dynamics[2:]))
    assert (ours - momenta.jacobian(speeds).row_join(forces)).subs(at).norm() < 1e-13


def test_the_converter_gives_its_share_of_the_supply():
    response = fb.periodic_response(**fb.examples.buck_converter(duty=0.4))
    assert response(np.arange(1000) / 1000 * response.period)[:, 1].mean() == pytest.approx(0.4 * 12, rel=1e-7)
