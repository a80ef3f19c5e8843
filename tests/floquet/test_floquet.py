import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import ellipk
from simple import DUFFING
from threadpoolctl import threadpool_limits

import fbifast as fb
from fbifast.floquet.modes import find_modes, wrapped

TURN = 2 * np.pi
# On its orbit of radius 1, w1 = cos t and w2 = sin t.
CIRCLE = fb.Exosystem(states=["w1", "w2"], dynamics=["-w2", "w1"])


def manifold(dynamics, exosystem=CIRCLE, **parameters):
    states = [f"z{i + 1}" for i in range(len(dynamics))]
    return fb.CenterManifoldProblem(states, dynamics, exosystem, parameters=parameters)


def multipliers_of(problem, radius=1.0):
    return fb.solve(problem, radius=radius, tol=1e-8).floquet()


def assert_same_logs(found, expected, tolerance=1e-8):
    expected = np.asarray(expected, dtype=complex)
    assert len(found) == len(expected)
    misses = np.abs(wrapped(found[:, None] - expected)) / np.maximum(1, 1e-2 * np.abs(expected))
    assert max(misses.min(axis=0).max(), misses.min(axis=1).max()) < tolerance


def integrated_logs(matrix, size, period=TURN):
    def rate(t, y):
        return (matrix(t) @ y.reshape(size, size)).ravel()

    run = solve_ivp(rate, (0, period), np.eye(size).ravel(), method="DOP853", rtol=1e-13, atol=1e-14)
    return np.log(np.linalg.eigvals(run.y[:, -1].reshape(size, size)) + 0j)


def on_mesh(matrix, nodes=45):
    return np.array([matrix(t) for t in TURN * np.arange(nodes) / nodes])


def test_the_pendulum_matches_direct_integration_and_liouvilles_formula():
    solution = fb.solve(fb.examples.pendulum_zero_dynamics(), radius=2.0, tol=1e-11)
    found, model = solution.floquet(), solution.problem.model

    def rate(t, y):
        w = y[:2]
        jacobian = model.dense(model.jacobian_entries(solution.state(w, outside="extrapolate")[None], w[None]))[0]
        return [w[1], -w[0] - w[0] ** 3 / 4, *(jacobian @ y[2:6].reshape(2, 2)).ravel(), np.trace(jacobian)]

    period = 4 * ellipk(0.25) / np.sqrt(2)
    end = solve_ivp(rate, (0, period), [2, 0, 1, 0, 0, 1, 0], method="DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    largest = np.log(np.abs(np.linalg.eigvals(end[2:6].reshape(2, 2))).max())
    assert found.period == pytest.approx(period, rel=1e-10)
    assert found.log_multipliers == pytest.approx([largest, end[6] - largest], abs=1e-8)
    assert found.exponents == pytest.approx(found.log_multipliers / period)


@pytest.mark.parametrize("radius", [0.01, 2.0])
def test_the_regulator_form_agrees_with_the_zero_dynamics(radius):
    direct = multipliers_of(fb.examples.pendulum_zero_dynamics(), radius)
    regulator = fb.solve(fb.examples.cart_pendulum(), radius=radius, tol=1e-9).floquet()
    assert regulator.log_multipliers == pytest.approx(direct.log_multipliers, abs=1e-7)


def test_each_patch_has_its_own_orbit():
    solution = fb.solve(manifold(["-(1 + w1^2)*z1 + w1"]), radius=2.0, annuli=4)
    for patch, radius in [(0, 0.5), (2, 1.5), (-1, 2.0)]:
        found = solution.floquet(patch=patch)
        assert found.radius == radius
        assert found.exponents == pytest.approx([-1 - radius**2 / 2], abs=1e-10)


@pytest.mark.parametrize("rate", [-1e3, -1e6, 200.0])
def test_extreme_rates_neither_overflow_nor_hide_a_slow_mode(rate):
    # In the states z1 and z2 − w1·z1 the system is triangular.
    fast = "k*(1 + w1/2)"
    first = f"{fast}*z1 + (z2 - w1*z1) + w1"
    found = multipliers_of(manifold([first, f"-(z2 - w1*z1) - w2*z1 + w1*({first})"], k=rate))
    assert_same_logs(found.log_multipliers, [TURN * rate, -TURN])
    assert np.isfinite(found.multipliers).all()
    extreme = found.multipliers[0 if rate > 0 else 1]
    assert extreme == pytest.approx(np.finfo(float).max if rate > 0 else 0)
    assert f"exp({TURN * rate:.6g})" in str(found)


@pytest.mark.parametrize("turns", [0.5, 1, 3])
@pytest.mark.parametrize("rates", [(-1, -3), (2, -40), (-1, -1e3), (-1, -1e6), (300, -200), (-1e6, -1e6 - 2)])
def test_modes_that_rotate_with_the_orbit(rates, turns):
    def matrix(t):
        rotation = np.array([[np.cos(turns * t), -np.sin(turns * t)], [np.sin(turns * t), np.cos(turns * t)]])
        return rotation @ np.diag(rates) @ rotation.T + turns * np.array([[0, -1], [1, 0]])

    assert_same_logs(find_modes(on_mesh(matrix)).logs, TURN * (np.array(rates) + 1j * turns))


def test_a_stiff_mode_that_meets_a_slow_one_is_integrated():
    def matrix(t):
        return np.array([[-1, 1], [1, -300 * (1 + np.cos(t))]])

    slow = integrated_logs(matrix, 2).real.max()
    assert_same_logs(find_modes(on_mesh(matrix)).logs, [slow, -301 * TURN - slow])
    with pytest.raises(fb.ProblemError, match="past the limit"):
        find_modes(on_mesh(lambda t: np.array([[-1, 1], [1, -1e8 * (1 - np.cos(t))]])))


@pytest.mark.parametrize(("stiffness", "negative"), [(0.25, True), (2.0, False), (2500.0, False)])
@pytest.mark.parametrize("scale", [1.0, 1e9])
def test_mathieus_equation_in_any_units(stiffness, negative, scale):
    found = multipliers_of(manifold(["z2/s", "-s*(k + 0.4*w1)*z1 - 0.1*z2 + s*w2"], k=stiffness, s=scale))
    expected = integrated_logs(lambda t: np.array([[0, 1], [-stiffness - 0.4 * np.cos(t), -0.1]]), 2)
    assert_same_logs(found.log_multipliers, expected)
    assert len(str(found).splitlines()) == 4
    if negative:
        assert (found.multipliers.real < 0).all() and (found.multipliers.imag == 0).all()
    else:
        assert found.multipliers[0] == found.multipliers[1].conjugate() and found.multipliers[0].imag > 0


@given(st.integers(0, 10**6), st.integers(2, 7), st.sampled_from([1.0, 10.0, 100.0, 1e4]))
def test_a_periodic_change_of_basis_leaves_the_exponents_alone(seed, size, speed):
    random = np.random.default_rng(seed)
    constant = speed * random.normal(size=(size, size))
    wobble = random.normal(size=(size, size))
    wobble *= 0.4 / np.linalg.norm(wobble, 2)

    def matrix(t):
        basis = np.eye(size) + wobble * np.sin(t)
        return (basis @ constant + wobble * np.cos(t)) @ np.linalg.inv(basis)

    assert_same_logs(find_modes(on_mesh(matrix, 75)).logs, TURN * np.linalg.eigvals(constant), 1e-7)


@threadpool_limits.wrap(limits=1)
def test_a_rod_of_100_states_obeys_liouville_and_matches_its_slowest_mode():
    n = 100
    names = ["w1", *(f"z{i + 1}" for i in range(n)), "0"]
    dynamics = [
        f"1020.1*({a} - 2*{b} + {c}) - {b} - {b}^3" for a, b, c in zip(names, names[1:], names[2:], strict=False)
    ]
    solution = fb.solve(manifold(dynamics), radius=1.0, tol=1e-8)
    logs = solution.floquet().log_multipliers
    diffusion = 1020.1 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))

    def jacobian(t, _=None):
        return diffusion - np.diag(1 + 3 * solution.state([np.cos(t), np.sin(t)]) ** 2)

    assert len(logs) == n and (logs.imag == 0).all()
    assert logs.real.sum() == pytest.approx(TURN * np.trace(on_mesh(jacobian).mean(axis=0)), abs=1e-5)
    y = np.ones(n)
    for _ in range(2):
        start = y / np.linalg.norm(y)
        run = solve_ivp(
            lambda t, y: jacobian(t) @ y + 2 * y,
            (0, TURN),
            start,
            "LSODA",
            jac=lambda t, _: jacobian(t) + 2 * np.eye(n),
            rtol=1e-10,
            atol=1e-13,
        )
        y = run.y[:, -1]
    assert logs[0].real == pytest.approx(np.log(np.linalg.norm(y)) - 2 * TURN, abs=1e-6)


def test_a_two_input_plant_matches_its_hand_derived_zero_dynamics():
    plant = fb.RegulatorProblem(
        states=["x1", "x2", "x3", "x4"],
        inputs=["u1", "u2"],
        dynamics=["x2 + w1*x3", "u1 + x4", "x4 + u2", "-(2 + w2)*x3 - x4 + u1/5"],
        errors=["x1 - w1", "u2 - w1*x3/2"],
        exosystem=CIRCLE,
    )

    def matrix(t):
        # With the errors at zero, x2 = −w1·x3 and so u1 = w2·x3 − w1·x3' − x4.
        third = np.array([np.cos(t) / 2, 1])
        u1 = np.array([np.sin(t), -1]) - np.cos(t) * third
        return np.array([third, np.array([-2 - np.sin(t), -1]) + u1 / 5])

    assert_same_logs(multipliers_of(plant).log_multipliers, integrated_logs(matrix, 2))


@pytest.mark.parametrize("zero", [-1e6, 200.0, -0.5])
@pytest.mark.parametrize("scale", [1.0, 1e6])
def test_a_zero_is_found_in_curved_coordinates(zero, scale):
    # The zero dynamics are those of z = x3/s − sin(x2) − x1·x2.
    z = "(x3/s - sin(x2) - x1*x2)"
    dynamics = ["x2", f"u + {z}", f"s*(k*(1 + x1/2)*{z} + x1 + (cos(x2) + x1)*(u + {z}) + x2^2)"]
    plant = fb.RegulatorProblem(
        ["x1", "x2", "x3"], ["u"], dynamics, ["x1 - w1"], CIRCLE, parameters={"k": zero, "s": scale}
    )
    assert_same_logs(fb.solve(plant, radius=0.8, tol=1e-7).floquet().log_multipliers, [TURN * zero], 1e-6)


def test_the_aircraft_has_as_many_multipliers_as_zeros_and_conserves_area():
    logs = fb.solve(fb.examples.pvtol(), radius=0.5).floquet().log_multipliers
    assert len(logs) == 2 and logs[0].real > 1
    assert abs(logs.sum()) < 1e-7


def test_a_plant_without_zeros_has_no_multipliers():
    found = fb.solve(fb.examples.ball_and_beam(), radius=0.2, tol=1e-6).floquet()
    assert found.multipliers.shape == (0,) and found.period > 0
    assert str(found).startswith("No Floquet multipliers") and "<p>" in found._repr_html_()


def test_a_relative_degree_that_changes_along_the_orbit_is_refused():
    plant = fb.RegulatorProblem(
        states=["x1", "x2"],
        inputs=["u"],
        dynamics=["u - x1", "-x2 + x1"],
        errors=["x1 - w1 + w1*u/20"],
        exosystem=CIRCLE,
    )
    with pytest.raises(fb.ProblemError, match="relative degree"):
        fb.solve(plant, radius=0.1, annuli=2, nodes=16).floquet()


def test_the_result_prints_and_pickles():
    found = multipliers_of(manifold(["-z1 + w1"], DUFFING), 0.5)
    assert format(np.exp(-found.period), ".6g") in str(found) and "<table>" in found._repr_html_()
    assert pickle.loads(pickle.dumps(found)).log_multipliers == found.log_multipliers
