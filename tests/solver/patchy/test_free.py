"""Integrators and conserved quantities: a zero at s = 0."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from simple import DUFFING, exosystem, manifold, polar_grid

import fbifast as fb
from fbifast.kernel import meshes

QUADRATIC = exosystem("w2", "-w1 + w1^2/2")
MARCHES = [{"tol": 1e-9}, {"annuli": 12, "order": 10}, {"annuli": 12, "order": 10, "nodes": 135}]
PLAN = meshes.plan


@pytest.fixture(params=["direct", "iterative"])
def either_solver(request, monkeypatch):
    def plan(*arguments, direct):
        return PLAN(*arguments, direct=True)._replace(iterations=0 if request.param == "direct" else 300)

    monkeypatch.setattr(meshes, "plan", plan)


def solve(problem, fixed, **options):
    with pytest.warns(fb.UniquenessWarning, match=fixed) as caught:
        solution = fb.solve(problem, **options)
    assert len(caught) == 1
    return solution


def relative_error(found, exact):
    return (np.abs(found - exact).max(axis=(0, 1)) / np.ptp(exact, axis=(0, 1)) * 2).max()


def tora(angle=0.0):
    """With an `angle`, the rotor is measured from elsewhere, which hides that the problem is odd."""
    sin, cos = f"sin(x3 - {angle})", f"cos(x3 - {angle})"
    return fb.RegulatorProblem(
        states=["x1", "x2", "x3", "x4"],
        inputs=["u"],
        dynamics=[
            "x2",
            f"(-x1 + x4^2*{sin}/5 - {cos}*u/5 + w1)/(1 - {cos}^2/25)",
            "x4",
            f"({cos}*(x1 - x4^2*{sin}/5 - w1)/5 + u)/(1 - {cos}^2/25)",
        ],
        errors=["x1"],
        exosystem=exosystem("3*w2", "-3*w1"),
        equilibrium={"x3": angle},
    )


@pytest.mark.parametrize("options", MARCHES)
@pytest.mark.parametrize("angle", [0.0, 0.25])
def test_tora_has_its_closed_form(angle, options, either_solver):
    solution = solve(tora(angle), f"x3 keeps the mean {angle:g}", radius=1.2, **options)
    w = polar_grid(np.linspace(0, 1.2, 41), 67)
    a, b = w[..., 0], w[..., 1]
    root = np.sqrt(3.24 - a**2)
    exact = np.stack([angle - np.arcsin(a / 1.8), -3 * b / root, 9 * a / root - 9 * a * b**2 / root**3], axis=-1)
    error = relative_error(np.concatenate([solution.state(w)[..., 2:], solution.input(w)], axis=-1), exact)
    assert error <= solution.error_estimate <= options.get("tol", 1e-6)
    assert np.abs(solution.state(w)[..., :2]).max() < 1e-12


@pytest.mark.parametrize("options", MARCHES)
def test_conserved_total_keeps_its_value(options, either_solver):
    problem = fb.CenterManifoldProblem(
        states=["a", "b"],
        dynamics=["-2*a + b + w1*(a + b)", "2*a - b - w1*(a + b)"],
        equilibrium={"a": 1, "b": 2},
        exosystem=exosystem("w2", "-w1"),
    )
    solution = solve(problem, r"conserved quantity a \+ b keeps its value 3", radius=0.5, **options)
    w = polar_grid(np.linspace(0, 0.5, 9))
    swing = 0.9 * w[..., 0] - 0.3 * w[..., 1]
    assert relative_error(solution.state(w), np.stack([1 + swing, 2 - swing], axis=-1)) < 1e-9


def time_mean(exo_rates, function, radius):
    """The mean of function(w) over the orbit through (radius, 0)."""

    def back_at_start(t, y):
        return y[1] if t > 1 else -1.0

    back_at_start.terminal, back_at_start.direction = True, -1
    run = solve_ivp(
        lambda t, y: [*exo_rates(y[:2]), function(y[:2])],
        (0, 50),
        [radius, 0, 0],
        "DOP853",
        events=back_at_start,
        rtol=1e-13,
        atol=1e-15,
    )
    return run.y_events[0][0, 2] / run.t_events[0][0]


@pytest.mark.parametrize("options", MARCHES)
def test_mean_is_taken_over_time_on_every_orbit_of_a_nonlinear_exosystem(options, either_solver):
    # z = exp(w1) plus any function of the orbit.
    problem = manifold("w2*exp(w1)", "-y + z", exo=QUADRATIC)
    solution = solve(problem, "keeps the mean 0", radius=1.0, **options)
    for radius in (0.03, 0.21, 0.47, 0.64, 0.88, 1.0):
        mean = time_mean(lambda w: [w[1], -w[0] + w[0] ** 2 / 2], lambda w: np.exp(w[0]), radius)
        assert solution.state([radius, 0])[0] == pytest.approx(np.exp(radius) - mean, abs=2e-9)


def test_taylor_polynomial_has_a_zero_mean_to_its_degree():
    with pytest.warns(fb.UniquenessWarning):
        polynomial = fb.taylor(manifold("w2*exp(w1)", exo=QUADRATIC), degree=12)
    mean = time_mean(lambda w: [w[1], -w[0] + w[0] ** 2 / 2], lambda w: np.exp(w[0]), 0.15)
    assert polynomial.state([0.15, 0])[0] == pytest.approx(np.exp(0.15) - mean, abs=1e-11)


def test_several_directions_and_a_chain_of_three(either_solver):
    problem = fb.CenterManifoldProblem(
        states=["p", "v", "a", "angle", "c", "d"],
        dynamics=["v", "a", "w1 + w1*w2", "w2*cos(w1) + 2*w1*w2", "-c^2 + d + w1", "c^2 - d - w1"],
        equilibrium={"angle": 2, "c": 1, "d": 1},
        exosystem=exosystem("w2", "-w1"),
    )
    solution = solve(problem, "c . d keeps its value 2.*p keeps the mean 0.*angle keeps the mean 2", radius=1.5)
    w = polar_grid(np.linspace(0, 1.5, 11))
    a, b, x = w[..., 0], w[..., 1], solution.state(w)
    exact = np.stack([b - (a * a - b * b) / 16, 2 + np.sin(a) + (a * a - b * b) / 2], axis=-1)
    assert relative_error(x[..., [0, 3]], exact) < 1e-8
    assert np.abs(x[..., 4] + x[..., 5] - 2).max() < 1e-9
    assert np.abs(solution.residual(w)).max() < 1e-6


def test_insulated_rod_keeps_its_heat():
    count = 400
    flows = ["0", *(f"9e4*(z{i} - z{i + 1})*(1 + z{i}^2) + {'w1*900' if i == 7 else 0}" for i in range(count - 1)), "0"]
    problem = fb.CenterManifoldProblem(
        states=[f"z{i}" for i in range(count)],
        dynamics=[f"({flows[i]}) - ({flows[i + 1]})" for i in range(count)],
        equilibrium={f"z{i}": 0.5 for i in range(count)},
        exosystem=exosystem(),
    )
    solution = solve(problem, "conserved", radius=1.0)
    w = polar_grid([0.4, 1.0])
    assert np.abs(solution.state(w).mean(axis=-1) - 0.5).max() < 1e-11
    assert np.abs(solution.residual(w)).max() < 1e-6


@pytest.mark.parametrize("options", [{}, {"annuli": 4}])
@pytest.mark.parametrize("exo", [exosystem(), DUFFING])
def test_drift_from_the_start_is_refused_with_its_rate(exo, options):
    problem = manifold("-z + w1", "3*w1^2 + z", exo=exo)
    with pytest.warns(fb.UniquenessWarning), pytest.raises(fb.ProblemError, match=r"y must drift, at 1\.5 .* r\^2"):
        fb.solve(problem, radius=2, **options)


@pytest.mark.parametrize("options", [{"tol": 1e-6}, {"annuli": 10}])
def test_drift_that_sets_in_later_keeps_the_part_before_it(options):
    problem = manifold("w1 + (w1^2 + w2^2)^20")
    with pytest.warns(fb.UniquenessWarning), pytest.raises(fb.ContinuationError, match="z must drift") as caught:
        fb.solve(problem, radius=1, **options)
    assert caught.value.cause == "drift"
    assert 0.45 < caught.value.partial.radius < 0.7


def test_states_under_a_mass_matrix_meet_the_tolerance():
    written = {"states": ["z", "y"], "exosystem": exosystem()}
    plain = fb.CenterManifoldProblem(dynamics=["-z + sin(2*w1) - y", "-y + z + w2"], **written)
    massive = fb.CenterManifoldProblem(
        dynamics=["(-z + sin(2*w1) - y) + (-y + z + w2)*z", "-y + z + w2"], mass_matrix=[[1, "z"], [0, 1]], **written
    )
    w = polar_grid(np.linspace(0, 1.5, 13))
    solution = fb.solve(massive, radius=1.5, tol=1e-8)
    assert relative_error(solution.state(w), fb.solve(plain, radius=1.5, tol=1e-12).state(w)) < 1e-8
