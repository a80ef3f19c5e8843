"""Sampled runs in the core, against SciPy's integrators; noise; and what a run reports between its times."""

import pickle

import numpy as np
import pytest
from plants import CIRCLE, PAPER_START, cart_controller, plant
from scipy.integrate import solve_ivp

import fbifast as fb


@pytest.fixture(scope="module")
def digital():
    return fb.SampledController(
        cart_controller().solution, dt=0.05, Q=4, measured=["x1 - w1", "x3"], noise=[1e-3, 2e-3]
    )


def stepped_by_hand(digital, rates, measure, start, samples, method="DOP853"):
    n = len(digital.solution.problem.states)
    points, state = [np.array(start, dtype=float)], digital.initial_state(start[:n], start[n:])
    for _ in range(samples):
        u, state = digital.step(state, measure(points[-1]))
        run = solve_ivp(rates, (0, digital.dt), points[-1], method, args=tuple(u), rtol=1e-10, atol=1e-12)
        points.append(run.y[:, -1])
    return np.array(points)


def test_a_run_matches_a_loop_round_solve_ivp(digital):
    def rates(t, y, u):
        return [y[1], u, y[3], (10 * np.sin(y[2]) - np.cos(y[2]) * u) / 0.36, y[5], -y[4] - y[4] ** 3 / 4]

    expected = stepped_by_hand(digital, rates, lambda y: [y[0] - y[4], y[2]], [*PAPER_START["x0"], 1.2, 0], 40)
    run = fb.simulate(digital, **PAPER_START, t_end=2, parameters={"l": 0.36})
    np.testing.assert_allclose(run.t, 0.05 * np.arange(41))
    np.testing.assert_allclose(np.hstack([run.x, run.w]), expected, atol=1e-8)
    np.testing.assert_allclose(run.error[:, 0], expected[:, 0] - expected[:, 4], atol=1e-8)


def test_a_stiff_plant_with_a_mass_matrix_matches_radau():
    dynamics = ["v", "i - sin(x)", "u - i - i^3"]
    problem = fb.RegulatorProblem(
        ["x", "v", "i"], ["u"], dynamics, ["x - w1"], CIRCLE, mass_matrix=[1, "2 + cos(x)", 1e-6]
    )
    digital = fb.SampledController(fb.solve(problem, radius=1), dt=0.1)

    def rates(t, y, u):
        return [y[1], (y[2] - np.sin(y[0])) / (2 + np.cos(y[0])), 1e6 * (u - y[2] - y[2] ** 3), y[4], -y[3]]

    expected = stepped_by_hand(digital, rates, lambda y: y, [0.5, 0, 0, 0.8, 0], 4, "LSODA")
    np.testing.assert_allclose(
        fb.simulate(digital, x0=[0.5, 0, 0], w0=[0.8, 0], t_end=0.4).x, expected[:, :3], atol=1e-7
    )


def test_times_between_samples_follow_the_held_input(digital):
    samples = fb.simulate(digital, **PAPER_START, t_end=0.13)
    np.testing.assert_allclose(samples.t, [0, 0.05, 0.1, 0.13])
    between = fb.simulate(digital, **PAPER_START, t_end=0.13, t_eval=[0.07, 0.1, 0.13])
    (position, speed), (u,) = samples.x[1, :2], samples.u[1]
    assert between.x[0, 0] == pytest.approx(position + 0.02 * speed + 0.0002 * u, abs=1e-12)
    np.testing.assert_array_equal(between.u, samples.u[1:])
    np.testing.assert_allclose(between.x[1:], samples.x[2:], atol=1e-10)


@pytest.mark.parametrize("sampled", [False, True])
def test_the_peaks_do_not_depend_on_the_reported_times(digital, sampled):
    options = {"x0": [1.2, 0, 0.3, 0], "w0": [1.2, 0], "t_end": 4}
    ctrl = digital if sampled else cart_controller()
    few, many = (fb.simulate(ctrl, **options, t_eval=t) for t in ([0, 4], np.linspace(0, 4, 8001)))
    assert few.peaks.error[0] == pytest.approx(np.abs(many.error).max(), rel=1e-4)
    assert few.peaks.late_error[0] == pytest.approx(np.abs(many.error[many.t >= 3.6]).max(), rel=1e-2)
    assert few.peaks.input[0] == pytest.approx(np.abs(many.u).max(), rel=1e-4)
    assert (few.peaks.end, few.peaks.last_error[0]) == (4, pytest.approx(abs(many.error[-1, 0])))
    assert few.peaks.error[0] > 3 * np.abs(few.error).max()
    assert f"largest error {few.peaks.error[0]:.1e}" in repr(pickle.loads(pickle.dumps(few)))


@pytest.mark.parametrize("dt", [None, 0.1])
def test_noise_is_seeded_and_has_its_deviation(dt):
    solution = fb.solve(plant(["u"], ["x1 - w1"]), radius=1)
    ctrl = fb.Controller.lqr(solution) if dt is None else fb.SampledController(solution, dt=dt)

    def sensed(seed, t_end=60):
        times = 0.1 * np.arange(10 * t_end)
        run = fb.simulate(ctrl, w0=[0, 0], t_end=t_end, t_eval=times, noise={"x1": 0.01}, seed=seed, rtol=1e-4)
        return run.u[:, 0] / ctrl.gain.item() - run.x[:, 0]

    noise = sensed(1)
    assert noise.std() == pytest.approx(0.01, rel=0.15)
    np.testing.assert_allclose(sensed(1, 2), noise[:20], atol=1e-15)
    assert np.abs(sensed(2, 2) - noise[:20]).max() > 1e-3


def test_the_start_defaults_to_that_of_the_signals():
    exosystem = fb.Exosystem.from_signals({"r": "0.5 + 2*sin(3*t + 1)"})
    solution = fb.solve(plant(["u - x1^3"], ["x1 - r"], exosystem=exosystem))
    for ctrl in (fb.Controller.lqr(solution), fb.SampledController(solution, dt=0.005, measured=["x1", "r"])):
        run = fb.simulate(ctrl, t_end=8, t_eval=[7, 8], rtol=1e-7)
        np.testing.assert_allclose(run.x[:, 0], 0.5 + 2 * np.sin(3 * run.t + 1), atol=1e-4)


def test_friction_sticks_in_a_sampled_run_and_is_named_in_a_continuous_one():
    solution = fb.solve(plant(["x2", "u"], ["x1 - w1"]), radius=1)
    options = {"w0": [0.1, 0], "t_end": 0.5, "rtol": 1e-8, "plant": plant(["x2", "u - sign(x2)"], ["x1 - w1"])}
    assert np.abs(fb.simulate(fb.SampledController(solution, dt=0.05), **options).x).max() < 1e-4
    with pytest.raises(fb.SimulationError, match=r"sticks or slides on the jump of sign\(x2\)"):
        fb.simulate(fb.Controller.lqr(solution), **options)


def test_a_runaway_beyond_the_limits_stops_a_sampled_run():
    digital = fb.SampledController(fb.solve(plant(["x1 + u"], ["x1 - w1"]), radius=1), dt=0.05, limits={"u": (-2, 2)})
    with pytest.raises(fb.SimulationError, match=r"diverges.*at its limit") as caught:
        fb.simulate(digital, x0=[3], w0=[1, 0], t_end=30)
    run = caught.value.partial
    assert 0 < run.t[-1] < 30 and np.isfinite(run.x).all() and len(run.status) == len(run.t)


def test_a_sampled_run_plots_its_held_input(digital):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    assert fb.simulate(digital, **PAPER_START, t_end=1).plot()[2].lines[0].get_drawstyle() == "steps-post"
    pyplot.close("all")


def test_options_of_the_other_kind_of_controller_are_refused(digital):
    for ctrl, options, message in (
        (digital, {"method": "RK45"}, "method is for a continuous"),
        (digital, {"noise": [1, 2, 3]}, "noise needs one number for each of x1 - w1, x3"),
        (digital, {"w0": None}, "simulate needs w0"),
        (digital, {"t_end": 1e13}, "samples would need"),
        (cart_controller(), {"w_guess": [1, 0]}, "a Controller has none"),
        (cart_controller(), {"noise": True}, "this has none"),
    ):
        with pytest.raises(fb.ProblemError, match=message):
            fb.simulate(ctrl, **(PAPER_START | {"t_end": 1} | options))
