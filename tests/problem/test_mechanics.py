"""Plants from `sympy.physics.mechanics`, against the same plants written by hand."""

import json

import numpy as np
import pytest
import sympy
from plants import CIRCLE
from sympy.physics import mechanics as me
from sympy.physics.mechanics.models import n_link_pendulum_on_cart

import fbifast as fb
from fbifast.model.explicit import explicit
from fbifast.problem import Problem

m, g, length = sympy.symbols("m g l")
x, y, theta, u, v, omega, force = me.dynamicsymbols("x y theta u v omega F")
t = me.dynamicsymbols._t
VALUES = {m: 2, g: 10, length: 1.5}
POINTS = np.array([[0.3, 0.1], [-0.2, 0.25]])


def pendulum(speed):
    """A hanging pendulum, pushed sideways: its frame, its bob and the loads."""
    frame, pivot = me.ReferenceFrame("N"), me.Point("O")
    pivot.set_vel(frame, 0)
    bob = pivot.locatenew("P", length * (sympy.sin(theta) * frame.x - sympy.cos(theta) * frame.y))
    bob.set_vel(frame, length * speed * (sympy.cos(theta) * frame.x + sympy.sin(theta) * frame.y))
    return frame, me.Particle("bob", bob, m), [(bob, force * frame.x - m * g * frame.y)]


def kane(formed=True):
    frame, bob, loads = pendulum(omega)
    method = me.KanesMethod(frame, [theta], [omega], kd_eqs=[theta.diff(t) - omega])
    if formed:
        method.kanes_equations([bob], loads)
    return method


def lagrange(**constraints):
    frame, bob, loads = pendulum(theta.diff(t))
    method = me.LagrangesMethod(me.Lagrangian(frame, bob), [theta], forcelist=loads, frame=frame, **constraints)
    method.form_lagranges_equations()
    return method


def system():
    frame, bob, loads = pendulum(omega)
    whole = me.System(frame)
    whole.add_coordinates(theta)
    whole.add_speeds(omega)
    whole.add_kdes(theta.diff(t) - omega)
    whole.add_bodies(bob)
    whole.add_loads(*loads)
    return whole


def regulate(method, error="theta - w1", **options):
    return fb.RegulatorProblem.from_mechanics(
        method, inputs=[force], errors=[error], exosystem=CIRCLE, **{"parameters": VALUES, **options}
    )


def needed_force(angle, acceleration):
    return 2 * (1.5 * acceleration + 10 * np.sin(angle)) / np.cos(angle)


@pytest.mark.parametrize(("make", "speed"), [(kane, "omega"), (lagrange, "theta_dot"), (system, "omega")])
def test_each_method_gives_the_force_that_swings_a_pendulum(make, speed):
    problem = regulate(make())
    assert problem.states == ("theta", speed)
    solution = fb.solve(problem, radius=0.4, tol=1e-9)
    np.testing.assert_allclose(solution.state(POINTS), POINTS, atol=1e-9)
    np.testing.assert_allclose(solution.input(POINTS)[:, 0], needed_force(POINTS[:, 0], -POINTS[:, 0]), atol=1e-8)


def test_a_coordinates_derivative_may_stand_in_errors_and_definitions():
    problem = regulate(kane(), theta.diff(t) - sympy.Symbol("lead"), definitions={"lead": sympy.sin(theta.diff(t))})
    speed = sympy.Symbol("omega")
    assert problem.errors == (speed - sympy.sin(speed),)


def test_kanes_constraints_hold_as_algebraic_equations():
    frame, pivot = me.ReferenceFrame("N"), me.Point("O")
    pivot.set_vel(frame, 0)
    bob = pivot.locatenew("P", x * frame.x + y * frame.y)
    bob.set_vel(frame, u * frame.x + v * frame.y)
    method = me.KanesMethod(
        frame,
        [x],
        [u],
        kd_eqs=[x.diff(t) - u, y.diff(t) - v],
        q_dependent=[y],
        configuration_constraints=[x**2 + y**2 - length**2],
        u_dependent=[v],
        velocity_constraints=[x * u + y * v],
    )
    method.kanes_equations([me.Particle("bob", bob, m)], [(bob, force * frame.x - m * g * frame.y)])
    problem = regulate(method, "x - l*sin(w1)", equilibrium={y: -1})
    assert problem.states == ("x", "y", "u", "v")
    solution, angle = fb.solve(problem, radius=0.4, tol=1e-9), POINTS[:, 0]
    np.testing.assert_allclose(solution.state(POINTS)[:, 1], -1.5 * np.cos(angle), atol=1e-8)
    np.testing.assert_allclose(solution.input(POINTS)[:, 0], needed_force(angle, -angle), atol=1e-7)
    assert explicit(problem.model).names == ("x", "u")


def test_a_chain_is_the_same_with_its_mass_matrix_solved_and_stays_small():
    method = n_link_pendulum_on_cart(4)
    values = {name: 1 + index / 7 for index, name in enumerate([*"g", *sympy.symbols("m:5 l:4")])}
    implicit = regulate(method, "q0 - w1", parameters=values)
    solved = fb.RegulatorProblem([*method.q, *method.u], [force], method.rhs(), ["q0 - w1"], CIRCLE, parameters=values)
    saved = json.dumps(solved.to_dict())
    assert len(saved) < 10_000
    state, push, w = np.cos(np.arange(10.0)), np.array([0.7]), np.zeros(2)
    rates = Problem.from_dict(json.loads(saved)).model.evaluate(np.append(state, push), w)[0]
    np.testing.assert_allclose(explicit(implicit.model).rates(state, push, w), rates[:10], rtol=1e-11)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: regulate(kane(formed=False)), r"not formed yet. Call its kanes_equations"),
        (lambda: regulate(lagrange(hol_coneqs=[theta])), "LagrangesMethod with constraints"),
        (lambda: regulate(sympy.eye(2)), "must be a KanesMethod"),
        (lambda: regulate(kane(), parameters={m: 1, length: 1}), "undeclared symbol 'g'"),
        (lambda: regulate(kane(), omega.diff(t)), "derivative .* is not declared"),
    ],
)
def test_what_cannot_be_taken_is_explained(attempt, message):
    with pytest.raises(fb.ProblemError, match=message):
        attempt()
