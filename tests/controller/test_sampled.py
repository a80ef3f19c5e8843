"""Sampled controllers in closed loop: the steady errors that they reach, and what they do about faults."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plants import CIRCLE, PAPER_START, cart_controller, plant
from scipy.linalg import expm, solve_discrete_are

import fbifast as fb

SENSORS = ["x1", "x3", "w1", "w2"]
ERROR_AND_ANGLE = ["x1 - w1", "x3"]


def cart(**options):
    return fb.SampledController(cart_controller().solution, **({"dt": 0.01, "Q": 4, "R": 1} | options))


@cache
def whole_rig():
    return cart(measured=ERROR_AND_ANGLE, noise=[1e-4, 1e-3], harmonics=5, limits={"u": (-20, 20)})


def steady_error(digital, t_end=100, **options):
    run = fb.simulate(digital, t_end=t_end, rtol=1e-9, **options)
    return np.abs(run.error[run.t >= 0.9 * t_end]).max()


def tora():
    with pytest.warns(fb.UniquenessWarning):
        return fb.solve(fb.examples.tora(), radius=1.0)


def two_tones():
    problem = plant(
        ["x2", "u", "x4", "(10*sin(x3) - cos(x3)*u)/l"],
        ["x1 - w1 - w3"],
        exosystem=fb.Exosystem(["w1", "w2", "w3", "w4"], ["w2", "-w1", "sqrt(5)*w4", "-sqrt(5)*w3"]),
        parameters={"l": 1 / 3},
    )
    return fb.solve(problem, radius={"w1": 1.2, "w3": 0.25}, tol=1e-7)


# How to solve each, its w0, sensors without w, sensors without the velocities, a parameter, harmonics and limits.
RIGS = {
    "cart": (lambda: cart_controller().solution, [1.2, 0], ERROR_AND_ANGLE, ["x1", "x3"], "l", 5, {"u": (-4.5, 4.5)}),
    "pvtol": (
        lambda: fb.solve(fb.examples.pvtol(), radius=0.5),
        [0.3, 0],
        ["x - w1", "y - w2/4", "a"],
        ["x", "y", "a"],
        "eps",
        5,
        {"u1": (-0.5, 0.5), "u2": (-0.6, 0.6)},
    ),
    "tora": (tora, [0.6, 0], ["x1", "x3"], ["x1", "x3"], "eps", 5, {"u": (-7, 7)}),
    "two tones": (two_tones, [0.8, 0, 0.15, 0], ["x1 - w1 - w3", "x3"], ["x1", "x3"], "l", 3, {"u": (-6, 6)}),
}

# A start of the first state that saturates an input.
FAR = {"cart": -3.5, "pvtol": -1.5, "tora": -3.5, "two tones": -5}


@pytest.mark.parametrize("name", RIGS)
def test_each_feature_meets_its_steady_error(name):
    solve, w0, without_w, positions, parameter, harmonics, limits = RIGS[name]
    solution, common = solve(), {"dt": 0.01, "Q": 4, "R": 1}
    problem, t_end = solution.problem, 100 if name == "cart" else 200
    assert steady_error(fb.SampledController(solution, **common), t_end, w0=w0) < 1e-6
    observer = fb.SampledController(solution, measured=without_w, **common)
    assert steady_error(observer, t_end, w0=w0, w_guess=1.1 * np.array(w0)) < 1e-6

    measured = [*positions, *problem.exosystem.states]
    robust = fb.SampledController(solution, measured=measured, harmonics=harmonics, limits=limits, **common)
    for factor in (0.92, 1.08):
        wrong = {"w0": w0, "parameters": {parameter: factor * problem.parameters[parameter]}}
        assert steady_error(robust, t_end, **wrong) < 1e-6
    assert steady_error(observer, 30, **wrong) > 1e-3
    run = fb.simulate(robust, x0={problem.states[0]: FAR[name]}, w0=w0, t_end=t_end, rtol=1e-9)
    assert run.peaks.saturated and np.abs(run.error[-100:]).max() < 1e-5


def test_all_features_work_together_under_noise():
    wrong = PAPER_START | {"parameters": {"l": 0.36}, "w_guess": [1.32, 0], "x_guess": [0] * 4}
    assert steady_error(whole_rig(), **wrong) < 1e-6
    assert 1e-5 < steady_error(whole_rig(), noise=True, **wrong) < 1e-2


def test_the_gain_is_the_discrete_optimum():
    joint = np.diag([1.0, 0, 1, 0], k=1)
    joint[3, 2], joint[1, 4], joint[3, 4] = 30, 1, -3
    phi, gamma = np.hsplit(expm(0.05 * joint)[:4], [4])
    cost = solve_discrete_are(phi, gamma, 4 * np.eye(4), np.eye(1))
    gain = -np.linalg.solve(1 + gamma.T @ cost @ gamma, gamma.T @ cost @ phi)
    digital = cart(dt=0.05)
    np.testing.assert_allclose(digital.gain, gain, rtol=1e-8)
    np.testing.assert_allclose(np.sort(np.exp(0.05 * digital.poles)), np.sort(np.linalg.eigvals(phi + gamma @ gain)))
    np.testing.assert_array_equal(digital.gain_at([[1, 0]] * 3), [digital.gain] * 3)


@pytest.mark.parametrize("options", [{}, {"measured": ["x1 - w1"], "harmonics": 2}])
def test_the_exponent_is_the_decay_that_a_run_shows(options):
    solution = fb.solve(plant(["x2", "u + x1^3/6 + x2/2"], ["x1 - w1"]), radius=1.0)
    digital = fb.SampledController(solution, dt=2 * np.pi / 64, **options)
    turns = 2 * np.pi * np.array([4, 14] if options else [1.3, 3])
    rates = []
    for w0 in ([0, 0], [0.5, 0], [0.99, 0]):
        runs = [fb.simulate(digital, x0=[w0[0] + kick, 0], w0=w0, t_end=turns[-1], x_guess=w0) for kick in (0, 1e-3)]
        gap = np.linalg.norm(runs[1].x - runs[0].x, axis=1)
        late = runs[0].t >= turns[0]
        rates.append(np.polyfit(runs[0].t[late], np.log(gap[late]), 1)[0])
    assert digital.largest_exponent == pytest.approx(max(rates), rel=0.15)


def test_a_scheduled_law_holds_where_a_constant_one_warns():
    wide = fb.solve(fb.examples.cart_pendulum(), radius=6)
    with pytest.warns(fb.StabilityWarning, match="sampled loop is unstable from radius 4.4.*scheduled=True"):
        assert fb.SampledController(wide, dt=0.01, Q=4).largest_exponent > 4
    digital = fb.SampledController(wide, dt=0.01, Q=4, scheduled=True, measured=ERROR_AND_ANGLE)
    assert digital.gain_at([5, 0])[0, 2] > 7 * digital.gain[0, 2]
    assert steady_error(digital, 20, x0=wide.state([5, 0]) + 1e-4, w0=[5, 0]) < 1e-4


def test_integral_action_removes_an_offset_and_does_not_wind_up():
    problem = plant(["u - x1 + load"], ["x1 - w1"], parameters={"load": 0})
    digital = fb.SampledController(fb.solve(problem, radius=1), dt=0.05, harmonics=0, limits={"u": (-2, None)})
    assert steady_error(digital, 300, w0=[0.5, 0], parameters={"load": 0.3}) < 1e-7
    state = digital.initial_state()
    for _ in range(2000):
        u, state = digital.step(state, [50, 0, 0])
    assert u == -2 and state.saturated and state.status == 0
    assert abs(digital.step(state, [0, 0, 0])[0]) < 1e-9


def test_the_internal_model_follows_an_exosystem_whose_frequency_is_wrong():
    digital = cart(measured=SENSORS, harmonics=5)
    assert steady_error(digital, 120, **PAPER_START, parameters={"a": 0.27}) < 1e-5


@pytest.mark.parametrize(
    ("errors", "measured"),
    [(["sin(x1) - w1^2/4"], ["2*x1 + w2", "w1", "w2"]), (["x1 - exp(w1/2) + 1"], ["3*exp(w1/2) - 3*x1", "x2"])],
)
def test_a_nonlinear_error_is_formed_from_the_readings(errors, measured):
    problem = plant(["x2 + load", "u - 2*x2"], errors, parameters={"load": 0})
    digital = fb.SampledController(fb.solve(problem, radius=0.6), dt=0.02, measured=measured, harmonics=1)
    x, w = np.array([0.3, -0.2]), np.array([0.1, 0.4])
    expected = problem.model.evaluate(np.append(x, 0), w)[0][2]
    assert digital.law.error(np.append(digital.law.measure(np.append(x, w)), 0)).item() == pytest.approx(expected)


def test_a_hold_that_leaves_a_large_error_warns():
    assert steady_error(cart(dt=0.2), 20, w0=[1.2, 0]) < 1e-3
    with pytest.warns(fb.AccuracyWarning, match="dt = 0.35 is too long to track well"):
        assert steady_error(cart(dt=0.35), 20, w0=[1.2, 0]) > 0.05


def test_a_set_point_gets_a_scheduled_gain_and_integral_action():
    problem = plant(["u + x1^3 + load"], ["x1 - r"], exosystem=fb.Exosystem(["r"], ["0"]), parameters={"load": 0})
    solution = fb.solve(problem, ranges={"r": (-1, 2)})
    with pytest.warns(fb.StabilityWarning, match="unstable from r = 0.57"):
        fb.Controller.lqr(solution)
    scheduled = fb.Controller.lqr(solution, scheduled=True)
    assert scheduled.gain_at([1.5]).item() == pytest.approx(-6.75 - np.hypot(6.75, 1), rel=1e-3)
    digital = fb.SampledController(solution, dt=0.01, scheduled=True, harmonics=0)
    assert steady_error(digital, x0=[1.4], w0=[1.5], parameters={"load": 0.1}) < 1e-6


def test_a_limit_that_the_steady_input_exceeds_warns_with_the_amplitude():
    # κ is the reference's acceleration, which peaks at r + r³/4.
    with pytest.warns(
        fb.StabilityWarning, match=r"limits \(-9, 2.34375\) of u from radius 1.5 outwards, by up to 1.66"
    ):
        digital = cart(limits={"u": (-9, 1.5 + 1.5**3 / 4)})
    assert digital.limits == {"u": (-9, 2.34375)}


@given(st.lists(st.tuples(st.floats(), st.floats()), min_size=1, max_size=20))
def test_any_readings_give_an_input_within_the_limits_and_a_finite_state(readings):
    digital = whole_rig()
    state = digital.initial_state(w=[1.2, 0])
    for y in readings:
        u, state = digital.step(state, y)
        assert abs(u) <= 20 and np.isfinite(state.vector).all()
        assert digital.solution.contains(state.w / 1.0001)
        assert np.isfinite(y).all() or state.status == 2


def test_it_coasts_through_a_dead_sensor_and_carries_on():
    digital = whole_rig()
    run = fb.simulate(digital, x0=digital.solution.state([1.2, 0]), w0=[1.2, 0], t_end=1)
    state = digital.initial_state(run.x[0], run.w[0])
    for k, (x, w) in enumerate(zip(run.x, run.w, strict=True)):
        dead = 30 <= k < 50
        u, state = digital.step(state, [x[0] - w[0], np.nan if dead else x[2]])
        assert state.status == (2 if dead else 0)
        assert u == pytest.approx(run.u[k], abs=1e-3 if k >= 30 else 1e-12)


def test_a_w_outside_the_domain_gives_a_status_and_is_not_believed():
    digital = cart()
    inside = digital.step(digital.initial_state(w=[1, 0]), [0, 0, 0, 0, 1, 0])[1]
    u, state = digital.step(inside, [0, 0, 0, 0, 5, 0])
    assert state.status == 1 and np.isfinite(u).all() and abs(state.w[0] - 1) < 1e-3
    assert digital.step(state, [0, 0, 0, 0, 2, 0])[1].status == 0
    state = whole_rig().step(whole_rig().initial_state(w=[2.2, 0]), [0, 0])[1]
    assert state.status == 1 and 1.9 < state.w[0] <= 2


def test_a_step_changes_neither_its_state_nor_the_controller_and_both_pickle():
    digital = whole_rig()
    state = digital.step(digital.initial_state(x={"x3": 0.1}, w={"w1": 1}), [0.1, 0.1])[1]
    twin, copy = pickle.loads(pickle.dumps((digital, state)))
    results = [each.step(start, [0.2, 0]) for each, start in ((digital, state), (digital, state), (twin, copy))]
    assert len({(u.tobytes(), after.vector.tobytes()) for u, after in results}) == 1
    assert repr(twin) == repr(digital) and twin.measured == tuple(ERROR_AND_ANGLE)


def test_an_algebraic_state_can_be_measured():
    dynamics = ["v", "z - x - v/5", "u - z - z^3/3 + x/2"]
    problem = fb.RegulatorProblem(["x", "v", "z"], ["u"], dynamics, ["x - w1"], CIRCLE, mass_matrix=[1, 1, 0])
    digital = fb.SampledController(fb.solve(problem, radius=1.2), dt=0.02, measured=["z", "w1", "w2"])
    run = fb.simulate(digital, x0=[0, 0, 0.3], w0=[1, 0], t_end=40)
    (x, _, z), (u,) = run.x.T, run.u.T
    np.testing.assert_allclose(u - z - z**3 / 3 + x / 2, 0, atol=1e-10)
    assert run.peaks.late_error[0] < 2e-5


def test_a_polynomial_with_a_ramp_gets_an_internal_model():
    exosystem = fb.Exosystem(["r", "s", "w1", "w2"], ["s", "0", "2*w2", "-2*w1"])
    problem = plant(["x2", "u - x1 - x2^3/10 + load"], ["x1 - r - w1"], exosystem=exosystem, parameters={"load": 0})
    digital = fb.SampledController(
        fb.taylor(problem, degree=3), dt=0.01, measured=["x1", *exosystem.states], harmonics=3
    )
    assert steady_error(digital, w0=[0, 0.3, 0.2, 0], parameters={"load": 0.2}) < 1e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 0}, "dt must be a positive"),
        ({"dt": 0.5}, "dt = 0.5 is too long: the plant's mode 5.477"),
        ({"dt": 2}, "too long: it leaves under four samples"),
        ({"dt": 0.3, "harmonics": 9}, "harmonic 9.*Nyquist"),
        ({"measured": ["x3", "w1"]}, r"mode 0 \(in x1\) is undetectable"),
        ({"measured": ["x1", "x3"]}, r"mode 1i \(in w1, w2\) is undetectable"),
        ({"measured": ["x1", "x3", "w2"], "harmonics": 1}, "error e = 'x1 - w1'.*do not fix w1"),
        ({"measured": ["tanh(x1)", "x3", "w1"], "harmonics": 0}, "neither a sum of them nor"),
        ({"measured": ["x1", "x3 + u"]}, r"measured\[1\].*depends on the input u"),
        ({"measured": ["x1", "x9"]}, r"measured\[1\].*x9"),
        ({"measured": ["log(x1)"]}, "not finite at the operating point"),
        ({"measured": []}, "measured is empty"),
        ({"noise": [1, 2]}, "noise needs one number for each"),
        ({"noise": -1}, "negative"),
        ({"harmonics": -1}, "harmonics must be a whole number"),
        ({"harmonics": True}, "harmonics must be a whole number"),
        ({"limits": (-1, 1)}, "limits must map inputs"),
        ({"limits": {"v": (-1, 1)}}, "unknown name 'v'"),
        ({"limits": {"u": 3}}, "must be a pair"),
        ({"limits": {"u": (1, np.nan)}}, "low below high"),
        ({"scheduled": "yes"}, "True or False"),
    ],
)
def test_bad_designs_are_refused(options, message):
    with pytest.raises(fb.ProblemError, match=message):
        cart(**options)


def test_integral_action_on_a_zero_at_the_origin_is_refused():
    with pytest.raises(fb.ProblemError, match="zero at each of those frequencies"):
        fb.SampledController(tora(), dt=0.01, harmonics=0)


def test_bad_steps_are_refused():
    digital = whole_rig()
    with pytest.raises(fb.ProblemError, match="y needs one number for each of x1 - w1, x3"):
        digital.step(digital.initial_state(), [0, 0, 0])
    for state in (None, cart().initial_state()):
        with pytest.raises(fb.ProblemError, match="initial_state or step"):
            digital.step(state, [0, 0])
