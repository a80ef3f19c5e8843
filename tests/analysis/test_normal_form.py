import numpy as np
import pytest
import sympy
from plants import plant
from reference import reference

import fbifast as fb

x1, x2, x3, w1, w2, z1, a = sympy.symbols("x1 x2 x3 w1 w2 z1 a")
CART = fb.analyze(fb.examples.cart_pendulum())


def assert_same(ours, expected):
    assert [sympy.simplify(one - other) for one, other in zip(ours, expected, strict=True)] == [0] * len(ours)


def test_the_cart_has_the_papers_normal_form_and_zero_dynamics():
    form = CART.normal_form()
    assert (form.xi, form.phi, form.u_e) == ((x1, x2), (w1, w2), (-w1 - a * w1**3,))
    assert "phi2 = w2" in str(form) and "<td>w2</td>" in form._repr_html_()
    expected = fb.examples.pendulum_zero_dynamics()
    for coordinates in ({"z1": "x3", "z2": "x4 + x2*cos(x3)/l"}, [x3, "x4 + x2*cos(x3)/l"]):
        reduced = CART.zero_dynamics(coordinates)
        assert_same(reduced.dynamics, expected.dynamics)
        assert (reduced.parameters, reduced.exosystem) == (expected.parameters, expected.exosystem)


def test_a_disturbance_enters_xi_and_u_e():
    form = fb.analyze(plant(["x2 + w1*w2", "x1^2 + (2 + x1)*u"], ["3*(x1 - w1)"])).normal_form()
    assert_same(form.xi + form.phi, [3 * x1, 3 * (x2 + w1 * w2), 3 * w1, 3 * w2])
    assert_same(form.u_e, [(w1**2 - w2**2 - w1 - x1**2) / (2 + x1)])


def test_two_inputs_give_the_reference_solution_of_the_aircraft():
    expected, report = reference("pvtol"), fb.analyze(fb.examples.pvtol())
    x, vx, y, vy, roll, spin = symbols = sympy.symbols(report.problem.states)
    eps = sympy.Symbol("eps")
    z = [roll, eps * spin - vx * sympy.cos(roll) - vy * sympy.sin(roll)]
    values = sympy.lambdify([symbols, (w1, w2), eps], [z, report.normal_form().u_e])
    z_values, u = values(expected.values[:, :6].T, expected.w.T, 0.5)
    reduced = fb.solve(report.zero_dynamics(z), radius=expected.radius, tol=1e-10)
    assert report.normal_form().xi == (x, vx, y, vy)
    np.testing.assert_allclose(reduced.state(expected.w).T, z_values, atol=1e-8)
    np.testing.assert_allclose(np.transpose(u), expected.values[:, 6:], atol=1e-8)


def test_the_branch_and_equilibrium_are_those_of_the_operating_point():
    exosystem = fb.Exosystem(["w1", "w2"], ["w2", "4 - w1"])
    problem = plant(["u", "x1 - x2"], ["x1^2 - w1"], exosystem=exosystem, equilibrium={"x1": -1})
    reduced = fb.analyze(problem).zero_dynamics({"x1": "x2 + 5"})
    assert_same(reduced.dynamics, [-sympy.sqrt(w1) - x1 + 5])
    assert reduced.equilibrium == pytest.approx({"x1": 3, "w1": 4})


def test_feedthrough_leaves_every_state_in_the_zero_dynamics():
    reduced = fb.analyze(plant(["u - x1"], ["sin(x1) + u - w1"])).zero_dynamics(["x1"])
    assert_same(reduced.dynamics, [w1 - sympy.sin(z1) - z1])


def test_a_parameter_that_the_coordinates_assume_is_no_longer_free():
    reduced = CART.zero_dynamics(["x3", "x4 + 3*x2*cos(x3)"])
    assert set(reduced.parameters) == {"g", "a"}
    expected = reference("pendulum_zero_dynamics")
    assert expected.error(fb.solve(reduced, radius=expected.radius, tol=1e-9)) < 1e-8


@pytest.mark.parametrize(
    ("coordinates", "message"),
    [
        (["x3", "x4"], r"L_g z2 = 0.*coefficient -cos\(x3\)/l"),
        (["x3", "x4 + x2/l"], "L_g z2 = 0"),
        (["x3"], "need 2 coordinates"),
        (["x3", "x1 + x3"], "not coordinates"),
        (["x3^3", "x4 + x2*cos(x3)/l"], "not coordinates"),
        (["x3 + sin(x3)", "x4 + x2*cos(x3)/l"], "closed form"),
        (["x3", "u"], "holds u"),
        (["x3", "x5"], "the coordinate z2.*x5"),
        ({"g": "x3", "z": "x4 + x2*cos(x3)/l"}, "'g' is both"),
    ],
)
def test_bad_coordinates_are_refused(coordinates, message):
    with pytest.raises(fb.ProblemError, match=message):
        CART.zero_dynamics(coordinates)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (fb.examples.ball_and_beam(), "well-defined relative degree"),
        (fb.examples.volcano(), "no inputs"),
        (plant(["u + u^3"], ["x1 - w1"]), "x1 is not affine in u"),
        (plant(["u"], ["x1 - w1"]), "no zero dynamics"),
    ],
)
def test_a_plant_outside_the_papers_class_is_refused(problem, message):
    with pytest.raises(fb.ProblemError, match=message):
        fb.analyze(problem).zero_dynamics(["x1"])
