"""The check along orbits, and the gain that follows them."""

import math
import pickle
import threading
import warnings

import numpy as np
import pytest
from plants import CIRCLE, cart_controller, plant
from scipy.integrate import solve_ivp

import fbifast as fb


@pytest.fixture(scope="module")
def wide():
    return fb.solve(fb.examples.cart_pendulum(), radius=6)


@pytest.fixture(scope="module")
def scheduled(wide):
    return fb.Controller.lqr(wide, Q=4, R=1, scheduled=True)


def cart_multiplier(solution, gain_at, radius):
    """The largest closed-loop multiplier and the period, from the variational equation written out by hand."""

    def rates(t, y):
        w = y[:2]
        angle, (u,) = solution.state(w, outside="extrapolate")[2], solution.input(w, outside="extrapolate")
        a = np.diag([1.0, 0, 1], k=1)
        a[3, 2] = 30 * np.cos(angle) + 3 * np.sin(angle) * u
        closed = a + np.outer([0, 1, 0, -3 * np.cos(angle)], gain_at(w))
        return [w[1], -w[0] - w[0] ** 3 / 4, *(closed @ y[2:].reshape(4, 4)).ravel()]

    def back(t, y):
        return y[1] if t > 0.5 else -1.0

    back.terminal, back.direction = True, -1
    run = solve_ivp(rates, (0, 7), [radius, 0, *np.eye(4).ravel()], "DOP853", events=back, rtol=1e-7, atol=1e-9)
    return np.abs(np.linalg.eigvals(run.y[2:, -1].reshape(4, 4))).max(), run.t[-1]


def test_a_constant_gain_warns_from_the_amplitude_at_which_it_fails(wide):
    with pytest.warns(fb.StabilityWarning, match="unstable from radius 4.4.*scheduled=True") as caught:
        ctrl = fb.Controller.lqr(wide, Q=4, R=1)
    assert caught[0].filename == __file__
    lost = float(str(ctrl.stability).split("radius ")[1].split()[0])
    inside, beyond, edge = (cart_multiplier(wide, lambda w: ctrl.gain, r) for r in (lost - 0.02, lost + 0.02, 6))
    assert inside[0] < 1 < beyond[0]
    assert ctrl.largest_exponent == pytest.approx(np.log(edge[0]) / edge[1], rel=1e-3)
    with pytest.warns(fb.StabilityWarning):
        assert fb.Controller(wide, ctrl.gain).largest_exponent == ctrl.largest_exponent


def test_a_stable_loop_reports_its_slowest_orbit():
    ctrl = cart_controller()
    multiplier, period = cart_multiplier(ctrl.solution, lambda w: ctrl.gain, 2)
    assert ctrl.largest_exponent == pytest.approx(np.log(multiplier) / period, rel=1e-4)
    assert "is stable over the domain of radius 2" in str(ctrl.stability)


@pytest.mark.parametrize("rate", [1.0, 1e4])
def test_a_scalar_loop_has_the_mean_of_its_rate(rate):
    # Along x = w1 the loop's rate is k·(w1² − 1), whose mean on the orbit of radius r is k·(r²/2 − 1).
    problem = plant(["k*x1^3/3 + u"], ["x1 - w1"], parameters={"k": rate})
    assert fb.Controller(fb.solve(problem, radius=1), -rate).largest_exponent == pytest.approx(-rate / 2, rel=1e-6)
    with pytest.warns(fb.StabilityWarning, match="radius 1.41"):
        fb.Controller(fb.solve(problem, radius=2), -rate)


def test_a_polynomial_is_checked_where_it_can_be_trusted():
    ctrl = fb.Controller.lqr(fb.taylor(fb.examples.cart_pendulum(), degree=9), Q=4)
    assert ctrl.poles[-1].real < ctrl.largest_exponent < -0.8
    assert "where the polynomial is trusted" in str(ctrl.stability)


def test_the_scheduled_gain_solves_the_riccati_equation_along_the_flow(scheduled):
    expected = [[[2.0386, 3.6685, 36.720, 6.7671]], [[3.0689, 5.3186, 293.51, 28.341]]]
    np.testing.assert_allclose(scheduled.gain_at([[2, 0], [5, 0]]), expected, rtol=5e-5)
    np.testing.assert_allclose(scheduled.gain_at([0, 0]), scheduled.gain, rtol=2e-5)


def test_the_scheduled_cart_is_stable_out_to_radius_six(wide, scheduled):
    assert scheduled.largest_exponent < -1
    assert cart_multiplier(wide, scheduled.gain_at, 5.999)[0] == pytest.approx(0.041, abs=1e-3)
    run = fb.simulate(scheduled, x0=wide.state([5, 0]) + 1e-3, w0=[5, 0], t_end=10, rtol=1e-7)
    assert run.peaks.late_error[0] < 1e-5


def test_a_scheduled_law_broadcasts_pickles_and_respects_outside(wide, scheduled):
    x, w = np.random.default_rng(0).normal(size=(3, 1, 4)), np.array([[1.0, 2], [4, -3]])
    expected = wide.input(w) + np.einsum("jmn,ijn->ijm", scheduled.gain_at(w), x - wide.state(w))
    twin = pickle.loads(pickle.dumps(scheduled))
    np.testing.assert_allclose(twin(x, w), expected, rtol=1e-12)
    assert twin.scheduled and twin.largest_exponent == scheduled.largest_exponent
    with pytest.raises(fb.OutsideDomainError):
        scheduled.gain_at([7, 0])
    lenient = fb.Controller(cart_controller().solution, scheduled.gain, outside="nan")
    np.testing.assert_array_equal(lenient.gain_at([[1, 0], [3, 0]]), [scheduled.gain, np.full((1, 4), np.nan)])


def test_weights_go_by_name_and_are_remembered():
    solution = cart_controller().solution
    ctrl = fb.Controller.lqr(solution, Q={"x1": 100}, R={"u": 2})
    np.testing.assert_array_equal(ctrl.gain, fb.Controller.lqr(solution, Q=[100, 1, 1, 1], R=2).gain)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(ctrl)).weights.Q, np.diag([100, 1, 1, 1]))
    assert fb.Controller(solution, ctrl.gain).weights is None


def test_an_unstable_mode_without_weight_is_mirrored():
    solution = fb.solve(plant(["2*x1 + u"], ["x1 - w1"]), radius=1)
    for scheduled in (False, True):
        assert fb.Controller.lqr(solution, Q=0, scheduled=scheduled).gain_at([0.5, 0]).item() == pytest.approx(-4, 1e-4)


def test_lqr_on_threads_leaves_the_warning_filters_alone(monkeypatch):
    solution, before = cart_controller().solution, list(warnings.filters)
    with monkeypatch.context() as patch:
        patch.setattr(warnings, "catch_warnings", None)
        gains = []
        threads = [threading.Thread(target=lambda: gains.append(fb.Controller.lqr(solution).gain)) for _ in range(4)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    assert len(gains) == 4 and np.ptp(gains, axis=0).max() == 0
    assert warnings.filters == before


def test_a_check_that_cannot_be_made_says_so():
    count = 105
    x, v = ["u", *(f"x{i}" for i in range(count)), "0"], [f"v{i}" for i in range(count)]
    forces = [f"1e4*({x[i]} - 2*{x[i + 1]} + {x[i + 2]}) - {v[i]} - {x[i + 1]}^3" for i in range(count)]
    chain = fb.RegulatorProblem(x[1:-1] + v, ["u"], v + forces, ["x0 - w1"], CIRCLE)
    with pytest.warns(fb.StabilityWarning, match="was not made"):
        assert math.isnan(fb.Controller(fb.solve(chain, radius=0.1, tol=1e-3), np.zeros(2 * count)).largest_exponent)
