import numpy as np
import pytest
from plants import CIRCLE
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import ellipj, ellipk
from simple import DUFFING

import fbifast as fb
from fbifast.solution import orbit_floquet
from fbifast.solver.patchy import resonance

pytestmark = pytest.mark.filterwarnings("ignore::fbifast.UniquenessWarning")

VALUES = {"k": 1.2, "d": 0.0, "e": 1.0}
OSCILLATOR = fb.CenterManifoldProblem(["z1", "z2"], ["z2", "-k^2*z1 - 2*d*k*z2 + e*w1"], DUFFING, parameters=VALUES)


def duffing_period(radius):
    return 4 * ellipk(radius**2 / (8 + 2 * radius**2)) / np.sqrt(1 + radius**2 / 4)


def radius_at(frequency):
    return brentq(lambda radius: 2 * np.pi / duffing_period(radius) - frequency, 0, 10)


def fourier_solution(radius, k, d, e, points=128):
    """w and z on one orbit of OSCILLATOR, harmonic by harmonic."""
    period, speed = duffing_period(radius), np.sqrt(1 + radius**2 / 4)
    sn, cn, dn, _ = ellipj(speed * period * np.arange(points) / points, radius**2 / (8 + 2 * radius**2))
    s = 2j * np.pi * np.arange(points // 2 + 1) / period
    z1 = e * np.fft.rfft(radius * cn) / (s**2 + 2 * d * k * s + k**2)
    return np.column_stack([radius * cn, -radius * speed * sn * dn]), np.fft.irfft([z1, s * z1]).T


def assert_stops_just_before(problem, crossing, radius=2.0, within=1e-3, **options):
    with pytest.raises(fb.ContinuationError) as stop:
        fb.solve(problem, radius=radius, **options)
    assert stop.value.cause == "resonance"
    assert crossing * (1 - within) < stop.value.partial.radius < crossing


@pytest.mark.parametrize("forcing", [1.0, 1e-9, 0.0])
@pytest.mark.parametrize(("k", "harmonic"), [(1.2, 1), (3.3, 3), (15.5, 15), (38.9, 38)])
def test_an_undamped_crossing_stops_the_solution_however_weak_its_forcing(k, harmonic, forcing):
    problem = OSCILLATOR.with_parameters(k=k, e=forcing)
    assert_stops_just_before(problem, radius_at(k / harmonic), tol=1e-4)


@pytest.mark.parametrize(("k", "harmonic"), [(1.2, 1), (3.3, 3), (38.9, 38)])
def test_a_crossing_is_found_where_the_jacobian_varies(k, harmonic):
    # In the states z1 and z2 − w1·z1 this is the plain oscillator.
    speed = "(z2 - w1*z1)"
    dynamics = [speed, f"-k^2*z1 + w2*z1 + w1*{speed} + 1e-9*w1"]
    problem = fb.CenterManifoldProblem(["z1", "z2"], dynamics, DUFFING, parameters={"k": k})
    assert_stops_just_before(problem, radius_at(k / harmonic), tol=1e-4)


@pytest.mark.parametrize("radius", [1.7, 1.9, 2.6, 4.5])
@pytest.mark.parametrize("options", [{"tol": 1e-6}, {"annuli": 3}])
def test_a_crossing_hidden_behind_a_large_regular_part_is_found(radius, options):
    # z1 = w1, z2 = w2 solves this exactly, but for the weak forcing.
    problem = fb.CenterManifoldProblem(["z1", "z2"], ["z2", "-1.44*(z1 - w1) - w1 - w1^3/4 + 1e-9*w1"], DUFFING)
    within = 1e-3 if "tol" in options else 1
    assert_stops_just_before(problem, radius_at(1.2), radius, within, **options)


def test_a_transmission_zero_is_watched_too():
    plant = fb.RegulatorProblem(["x", "z1", "z2"], ["u"], ["u + z1^2", "z2", "-1.44*z1 + 1e-9*x"], ["x - w1"], DUFFING)
    assert_stops_just_before(plant, radius_at(1.2))


def test_a_zero_is_watched_beside_stiff_states():
    dynamics = ["z2", "-1.44*z1 + 1e-9*z3", "-1e6*(z3 - w1) + z1*w1"]
    assert_stops_just_before(fb.CenterManifoldProblem(["z1", "z2", "z3"], dynamics, DUFFING), radius_at(1.2))


def test_a_parametric_resonance_is_found_with_a_harmonic_exosystem():
    problem = fb.CenterManifoldProblem(["z1", "z2"], ["z2", "-(0.8 + w1^2)*z1"], CIRCLE)

    def trace_gap(radius):
        def rate(t, y):
            return [y[1], -(0.8 + (radius * np.cos(t)) ** 2) * y[0]]

        # The equation is even in t, so an even periodic solution has zero slope at the half period.
        return solve_ivp(rate, (0, np.pi), [1, 0], rtol=1e-10, atol=1e-12).y[1, -1]

    assert_stops_just_before(problem, brentq(trace_gap, 0.1, 0.7))


@pytest.mark.parametrize("count", [15, 70])
def test_large_systems_are_watched_approximately(count):
    # A chain of springs on a stiff foundation; its slowest mode is the first to be met.
    x = ["0", *(f"x{i}" for i in range(count)), "0"]
    forces = [
        f"-1.44*{b} + ({a} - 2*{b} + {c})/10 + w1*{b}/1e4 + 1e-9*w1" for a, b, c in zip(x, x[1:], x[2:], strict=False)
    ]
    v = [f"v{i}" for i in range(count)]
    slowest = np.sqrt(1.44 + 0.4 * np.sin(np.pi / (2 * count + 2)) ** 2)
    assert_stops_just_before(fb.CenterManifoldProblem(x[1:-1] + v, v + forces, DUFFING), radius_at(slowest), tol=1e-4)


def test_a_plant_whose_relative_degree_varies_is_still_watched():
    plant = fb.RegulatorProblem(
        ["x", "z1", "z2"], ["u"], ["u", "z2", "-1.44*z1 + 1e-9*x"], ["x - w1 + w1*(u - w2)/1000"], DUFFING
    )
    assert_stops_just_before(plant, radius_at(1.2), tol=1e-4)


@pytest.mark.parametrize(("k", "harmonic", "tol"), [(1.2, 1, 1e-8), (3.3, 3, 1e-6), (5.5, 5, 1e-4), (7.7, 7, 1e-7)])
def test_a_lightly_damped_crossing_is_passed_accurately(k, harmonic, tol):
    values = {"k": k, "d": 1e-3, "e": 1.0}
    solution = fb.solve(OSCILLATOR.with_parameters(values), radius=2.0, tol=tol)
    radii = [*np.linspace(0.05, 1.99, 40), *radius_at(k / harmonic) * (1 + np.linspace(-0.03, 0.03, 61))]
    w, z = map(np.concatenate, zip(*(fourier_solution(radius, **values) for radius in radii), strict=True))
    assert (np.abs(solution.state(w) - z).max(axis=0) <= tol * np.abs(z).max(axis=0)).all()


@pytest.mark.parametrize(("exosystem", "k"), [(CIRCLE, 1.2), (CIRCLE, 2.000001), (DUFFING, 0.7), (DUFFING, 500.5)])
def test_modes_that_meet_no_low_harmonic_cost_no_patches(exosystem, k, monkeypatch):
    problem = fb.CenterManifoldProblem(["z1", "z2"], ["z2", "-k^2*z1 + w1 + w1*z1/1e4"], exosystem, parameters={"k": k})
    watched = fb.solve(problem, radius=1.0, tol=1e-6)
    monkeypatch.setattr(resonance.ResonanceWatch, "allows", lambda *_: True)
    assert len(watched.patches) == len(fb.solve(problem, radius=1.0, tol=1e-6).patches)


def test_hyperbolic_problems_are_not_sampled_at_all(monkeypatch):
    for module in (resonance, orbit_floquet):
        monkeypatch.setattr(module, "sample", lambda *_, **__: pytest.fail("sampled an orbit"))
    assert fb.solve(OSCILLATOR.with_parameters(d=0.5), radius=2.0).radius == 2.0
