import pickle

import numpy as np
import pytest
from plants import PAPER_START, cart_controller, plant, rescaled_cart
from scipy.integrate import solve_ivp

import fbifast as fb
from fbifast.simulation.closed_loop import ClosedLoop
from fbifast.simulation.simulation import METHODS


@pytest.fixture(scope="module")
def ctrl():
    return cart_controller()


@pytest.fixture(scope="module")
def simple():
    """Under this controller e = x1 − w1 obeys e' = −e."""
    return fb.Controller(fb.solve(plant(["u"], ["x1 - w1"]), radius=1), gain=-1)


def failure(ctrl, **options):
    with pytest.raises(fb.SimulationError) as caught:
        fb.simulate(ctrl, **options)
    run = caught.value.partial
    assert all(np.isfinite(a).all() and len(a) == len(run.t) for a in (run.x, run.w, run.u, run.error))
    return caught.value


@pytest.mark.parametrize("method", METHODS)
def test_every_method_follows_the_closed_form(simple, method):
    run = fb.simulate(simple, x0=[3], w0=[1, 0], t_end=3, method=method, rtol=1e-8)
    t = run.t[:, None]
    assert (run.t[0], run.t[-1]) == (0, 3)
    np.testing.assert_allclose(run.w, np.hstack([np.cos(t), -np.sin(t)]), atol=2e-6)
    np.testing.assert_allclose(run.x, np.cos(t) + 2 * np.exp(-t), atol=2e-6)
    np.testing.assert_allclose(run.u, -np.sin(t) - 2 * np.exp(-t), atol=2e-6)
    np.testing.assert_allclose(run.error, 2 * np.exp(-t), atol=2e-6)


def test_other_parameters_change_the_plant_and_not_the_controller(ctrl):
    def rates(t, y):
        (u,) = ctrl(y[:4], y[4:])
        return [y[1], u, y[3], (10 * np.sin(y[2]) - np.cos(y[2]) * u) / 0.4, y[5], -y[4] - y[4] ** 3 / 4]

    t = np.linspace(0, 3, 7)
    start = [*PAPER_START["x0"], *PAPER_START["w0"]]
    expected = solve_ivp(rates, (0, 3), start, "DOP853", t, rtol=1e-11, atol=1e-11).y.T
    for change in ({"parameters": {"l": 0.4}}, {"plant": ctrl.solution.problem.with_parameters(l=0.4)}):
        run = fb.simulate(ctrl, **PAPER_START, t_end=3, t_eval=t, **change)
        np.testing.assert_array_equal(run.t, t)
        np.testing.assert_allclose(np.hstack([run.x, run.w]), expected, atol=1e-8)


def test_the_analytic_jacobian_matches_differences(ctrl):
    loop = ClosedLoop(ctrl, ctrl.solution.problem.with_parameters(l=0.4).model)
    y = np.array([0.1, -0.2, 0.3, 0.4, 0.9, -0.5])
    differences = [(loop.rates(0, y + step) - loop.rates(0, y - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(loop.jacobian(0, y), np.transpose(differences), atol=1e-6)


@pytest.mark.parametrize("factors", [(1e-6, 1e6, 1, 1000), (1e6, 1e-6, 1e-3, 0.01)])
def test_default_tolerances_follow_the_units(ctrl, factors):
    length, angle, force, rate = factors
    units, t = np.array([length, length, angle, angle]), np.linspace(0, 4, 9)
    solution = fb.solve(rescaled_cart(*factors), radius=1.3 * length, tol=1e-9)
    scaled = fb.Controller(solution, gain=ctrl.gain * force / units)
    run = fb.simulate(scaled, x0=PAPER_START["x0"] * units, w0=[1.2 * length, 0], t_end=4 / rate, t_eval=t / rate)
    np.testing.assert_allclose(run.x / units, fb.simulate(ctrl, **PAPER_START, t_end=4, t_eval=t).x, atol=1e-8)


def test_a_stiff_loop_gets_an_implicit_method():
    problem = plant(["x2", "1e7*(u - x2)"], ["x1 - w1"])
    run = fb.simulate(fb.Controller(fb.solve(problem, radius=1), [-1, 0]), x0=[2, 0], w0=[1, 0], t_end=2, rtol=1e-7)
    np.testing.assert_allclose(run.error[:, 0], np.exp(-run.t), atol=1e-6)
    assert len(run.t) < 5000


def test_an_operating_point_far_from_the_origin_costs_no_accuracy():
    exosystem = fb.Exosystem(["w1", "w2"], ["w2", "1e4 - w1"])
    ctrl = fb.Controller(fb.solve(plant(["u"], ["x1 - w1"], exosystem=exosystem), radius=1), gain=-1)
    run = fb.simulate(ctrl, x0={}, w0={"w1": 1e4 + 1}, t_end=10)
    np.testing.assert_allclose(run.x[:, 0] - 1e4, np.cos(run.t) - np.exp(-run.t), atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"method": "RK45", "rtol": 1e-4}, {"method": "LSODA", "atol": 1e-6}])
def test_a_start_on_the_edge_survives_the_drift_of_w(ctrl, options):
    run = fb.simulate(ctrl, x0=ctrl.solution.state([2, 0]), w0=[2, 0], t_end=10, **options)
    assert np.abs(run.error).max() < (1e-2 if options else 1e-7)


@pytest.mark.parametrize("w0", [[0.1, 0], [1.2, 0], [-0.3, 1.1], [2, 0]])
def test_one_sided_patches_cost_no_extra_steps_even_on_a_seam(ctrl, w0):
    rough = fb.Controller(fb.solve(ctrl.solution.problem, radius=2, annuli=10, order=1), ctrl.gain)
    run = fb.simulate(rough, x0=[0] * 4, w0=w0, t_end=2)
    assert len(run.t) < 500
    np.testing.assert_allclose(run.u, rough(run.x, run.w * (1 - 1e-9 * (w0[0] == 2))), atol=1e-6)
    if w0[0] < 1:
        # A change in the last digits makes it another exosystem, for which every patch is consulted.
        other = fb.simulate(rough, x0=[0] * 4, w0=w0, t_end=2, parameters={"a": 0.25 + 1e-15})
        np.testing.assert_allclose(run.x[-1], other.x[-1], atol=1e-8)


def test_a_start_at_rest_stays_there(ctrl):
    assert not fb.simulate(ctrl, x0=[0] * 4, w0=[0, 0], t_end=5).x.any()


def test_an_exosystem_that_leaves_the_domain_stops_the_run(simple):
    wider = plant(["u"], ["x1 - w1"], exosystem=fb.Exosystem(["w1", "w2"], ["w2", "-4*w1"]))
    options = {"x0": [0], "w0": [0.6, 0], "t_end": 2, "plant": wider}
    error = failure(simple, **options)
    assert "outside the solution's domain" in str(error)
    assert 0.9 < np.hypot(*error.partial.w.T).max() < 1 + 1e-5
    willing = fb.Controller(simple.solution, gain=-1, outside="extrapolate")
    assert np.hypot(*fb.simulate(willing, **options).w.T).max() == pytest.approx(1.2, rel=1e-3)


@pytest.mark.parametrize("method", ["DOP853", "BDF", "LSODA"])
@pytest.mark.parametrize(
    ("term", "t_end", "latest"),
    [
        ("x1^2", 10, np.log(2)),
        ("1.01*x1", 1e6, 2000),
        ("1.2*x1", 30, 30),
        ("10 + sqrt(4 - x1)/1e9", 10, np.log(8 / 6) + 1e-4),
        ("20/(5 - x1)", 10, 1),
    ],
    ids=["blow-up", "slow runaway", "still growing at the end", "NaN", "singularity"],
)
def test_divergence_is_reported_with_the_trajectory_so_far(simple, method, term, t_end, latest):
    options = {"plant": plant([f"u + {term}"], ["x1 - w1"]), "method": method, "rtol": 1e-6}
    error = failure(simple, x0=[2], w0=[0, 0], t_end=t_end, **options)
    assert "diverges" in str(error)
    assert 0.1 < error.partial.t[-1] <= latest
    assert error.partial.x[-1, 0] > 3 and "nan" not in str(error)


def test_a_fallen_pendulum_diverges_and_the_error_pickles(ctrl):
    times = np.linspace(0, 30, 301)
    error = failure(ctrl, x0=[0, 0, 1.5, 0], w0=[1, 0], t_end=30, t_eval=times)
    twin = pickle.loads(pickle.dumps(error))
    assert isinstance(twin, fb.FBIError) and str(twin) == str(error)
    assert 5 < len(twin.partial.t) < 50
    np.testing.assert_array_equal(twin.partial.t, times[: len(twin.partial.t)])
    assert "no points" in repr(failure(ctrl, x0=[0, 0, 1.5, 0], w0=[1, 0], t_end=30, t_eval=[30]).partial)


def test_a_start_where_the_plant_is_undefined_says_so(simple):
    error = failure(simple, x0=[6], w0=[0, 0], t_end=1, plant=plant(["u + log(5 - x1)"], ["x1"]))
    assert "rate of x1 is not finite" in str(error)


def test_large_but_bounded_motion_is_not_divergence(simple):
    run = fb.simulate(simple, x0=[1e8], w0=[1e-6, 0], t_end=1)
    assert run.x[-1, 0] == pytest.approx(1e8 / np.e)
    run = fb.simulate(simple, x0=[0], w0=[1e-6, 0], t_end=30, plant=plant(["u + 1e6"], ["x1"]))
    assert run.x[-1, 0] == pytest.approx(1e6)


def test_a_run_has_names_and_plots_itself(ctrl):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    run = fb.simulate(ctrl, **PAPER_START, t_end=1, t_eval=[0, 1])
    assert run.names == {"x": ("x1", "x2", "x3", "x4"), "w": ("w1", "w2"), "u": ("u",), "error": ("e",)}
    assert "2 points from t = 0 to 1" in repr(run)
    np.testing.assert_array_equal(run.plot()[2].lines[0].get_ydata(), run.u[:, 0])
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x0": [0, 0]}, "x0 needs one number for each of x1, x2, x3, x4"),
        ({"x0": {"x5": 1}}, "unknown name 'x5'"),
        ({"w0": [np.nan, 0]}, "w0 must be finite"),
        ({"t_end": -1}, "t_end must be a positive"),
        ({"t_eval": [0, 2]}, "within 0 and t_end"),
        ({"t_eval": [1, 0]}, "increasing"),
        ({"method": "Radua"}, "Did you mean 'Radau'"),
        ({"rtol": 1e-20}, "rtol must be at least"),
        ({"atol": [1e-9] * 4}, "or 6 of them"),
        ({"parameters": {"L": 1}}, "unknown parameter 'L'"),
        ({"plant": plant(["u"], ["x1"])}, "the plant's states"),
        ({"plant": {"l": 1}}, "pass parameters="),
    ],
)
def test_bad_arguments_are_refused(ctrl, options, message):
    with pytest.raises(fb.ProblemError, match=message):
        fb.simulate(ctrl, **(PAPER_START | {"t_end": 1} | options))
