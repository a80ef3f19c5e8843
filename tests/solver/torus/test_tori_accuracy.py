"""The true error on tori, against reference values, manufactured solutions and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from manufactured_tori import CASES, SIGNALS, TUNABLE, TWO_TONES, all_unknowns, exosystem, plant, reference_case

import fbifast as fb
from fbifast.solution.solution import domain_of

RADIUS = {"w1": 1.0, "w3": 0.5}


def points_of(solution, count=1000):
    return domain_of(solution).points(count)


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-9])
@pytest.mark.parametrize("name", SIGNALS)
def test_the_reference_values_are_met(name, tol):
    problem, domain = reference_case(name)
    solution, values = fb.solve(problem, **domain, tol=tol), np.array(SIGNALS[name]["values"])
    error = (np.abs(all_unknowns(solution, SIGNALS[name]["w"]) - values) / np.abs(values).max(axis=0)).max()
    assert error <= solution.error_estimate <= tol


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
@pytest.mark.parametrize("name", CASES)
def test_the_estimate_bounds_the_true_error_and_is_close_to_it(name, tol):
    solution = CASES[name].solve(tol)
    assert solution.error_estimate / 100 < CASES[name].error(solution) <= solution.error_estimate <= tol


@pytest.mark.parametrize(
    "name", ["commensurate", "nonlinear oscillators", "constants in an oscillator", "a far operating point"]
)
def test_the_jacobian_is_right_even_at_the_centre(name):
    case = CASES[name]
    solution, w = case.solve(1e-10), np.vstack([case.points[::40], case.operating_point])
    np.testing.assert_allclose(solution.jacobian(w), case.slopes(w), atol=2e-6)
    assert np.abs(solution.residual(w)).max() < 1e-6


def linear_response(rates, forcing, pole):
    """The row P with z = P·w for z' = −pole·z + forcing·w and w' = rates·w."""
    return np.linalg.solve((rates + pole * np.eye(len(rates))).T, forcing)


def linear_problem(rates, forcing, pole):
    names = [f"w{i}" for i in range(len(rates))]
    rows = [
        " + ".join(f"{weight!r}*{name}" for weight, name in zip(row, names, strict=True))
        for row in [*rates.tolist(), forcing.tolist()]
    ]
    return plant({"z": f"-{pole}*z + {rows[-1]}"}, dict(zip(names, rows, strict=False)))


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), second=st.sampled_from([1.0, 2.0, 2**0.5, 37.0]))
def test_a_linear_exosystem_is_taken_in_any_coordinates(seed, second):
    rng, blocks = np.random.default_rng(seed), np.zeros((5, 5))
    blocks[0, 1], blocks[2, 3] = 1, second
    change, forcing = np.linalg.qr(rng.normal(size=(5, 5)))[0] * rng.uniform(0.5, 2, 5), rng.normal(size=5)
    rates = change @ (blocks - blocks.T) @ np.linalg.inv(change)
    problem = linear_problem(rates, forcing, 2.0)
    solution = fb.solve(problem, radius={"w0": 1, "w1": 2}, ranges={"w4": (-1, 3)})
    w = points_of(solution, 100)
    np.testing.assert_allclose(
        solution.state(w)[:, 0], w @ linear_response(rates, forcing, 2.0), atol=1e-10 * np.abs(w).max()
    )
    # The domain is made of whole trajectories.
    assert solution.contains(problem.exosystem.flow(np.linspace(0, 3, 30), 0.999 * w[0])).all()


def test_a_mixed_domain_holds_the_step_along_each_named_state():
    problem = plant({"z": "-z + w1"}, {"w1": "w2", "w2": "w3", "w3": "w4", "w4": "-4*w1 - 5*w3"})
    solution = fb.solve(problem, radius={"w1": 1, "w2": 3})
    assert solution.contains([[1, 0, 0, 0], [0, 3, 0, 0], [0, 3.1, 0, 0]]).tolist() == [True, True, False]


def test_a_constant_moves_the_centre_of_a_linear_oscillator():
    problem = plant({"z": "-z + w1"}, {"w1": "w2", "w2": "c - w1", "c": "0"})
    solution = fb.solve(problem, radius=1, ranges={"c": (10, 20)})
    assert solution.contains([[16, 0, 15], [16, 0, 14.9], [9, 0, 10]]).tolist() == [True, False, True]
    assert solution.state([16, 0, 15]) == pytest.approx([15.5], abs=1e-12)


def test_a_frequency_range_may_hold_a_damped_resonance():
    solution = fb.solve(plant({"x": "v", "v": "-x - 0.01*v + w1"}, TUNABLE), radius=1, ranges={"k": (0.5, 2)})
    k = np.concatenate([np.linspace(0.5, 2, 500), np.linspace(0.98, 1.02, 500)])
    exact = (np.exp(0.7j) / (1 - k**2 + 0.01j * k)).real
    w = np.column_stack([np.full_like(k, np.cos(0.7)), np.full_like(k, -np.sin(0.7)), k])
    assert np.abs(solution.state(w)[:, 0] - exact).max() <= solution.error_estimate * 100 <= 1e-6
    assert "pieces" in str(solution)


def test_a_lone_high_harmonic_is_not_mistaken_for_a_low_one():
    eighth = "w1^8 - 28*w1^6*w2^2 + 70*w1^4*w2^4 - 28*w1^2*w2^6 + w2^8"
    solution = fb.solve(plant({"z": f"-z + {eighth}"}), radius=RADIUS)
    w = points_of(solution)
    np.testing.assert_allclose(solution.state(w)[:, 0], ((w[:, 0] - 1j * w[:, 1]) ** 8 / (1 + 8j)).real, atol=1e-9)


def test_the_branch_is_the_one_through_the_operating_point():
    problem = plant({"z": "c - sin(z)"}, {"c": "0"}, equilibrium={"z": 3})
    c = np.linspace(-0.99, 0.99, 200)
    np.testing.assert_allclose(
        fb.solve(problem, ranges={"c": (-0.99, 0.99)}).state(c[:, None])[:, 0], np.pi - np.arcsin(c), atol=2e-8
    )


def test_an_unknown_that_does_not_move_is_held_to_rounding():
    solution = fb.solve(plant({"x": "-x + w1 + w3", "y": "-y", "z": "-z + sin(w1)^2 + cos(w1)^2"}), radius=RADIUS)
    assert np.abs(solution.state(points_of(solution))[:, 1:] - [0, 1]).max() < 1e-14


def test_a_tolerance_below_rounding_is_warned_of():
    with pytest.warns(fb.AccuracyWarning, match="rounding puts tol=1e-17 out of reach"):
        solution = CASES["commensurate"].solve(1e-17)
    assert CASES["commensurate"].error(solution) < 1e-12


def test_a_mass_matrix_gives_what_the_explicit_equations_do():
    implicit = plant({"x": "v", "v": "-x - v + y", "y": "w1 + w3 - y - y^3/9"}, mass_matrix=[1, "2 + cos(x)", 0])
    solution = fb.solve(implicit, radius=RADIUS, tol=1e-9)
    root = "2*sqrt(3)*sinh(asinh(sqrt(3)/2*(w1 + w3))/3)"
    explicit = fb.solve(plant({"x": "v", "v": f"(-x - v + {root})/(2 + cos(x))"}), radius=RADIUS, tol=1e-9)
    w = points_of(solution)
    assert solution.state(w).shape == (1000, 3)
    np.testing.assert_allclose(solution.state(w)[:, :2], explicit.state(w), atol=3e-9)
    assert np.abs(solution.residual(w)).max() < 1e-7


def test_an_integrator_keeps_its_mean():
    with pytest.warns(fb.UniquenessWarning, match="x keeps the mean 2"):
        solution = fb.solve(plant({"x": "cos(w1 + w3)*(w2 + sqrt(5)*w4)"}, equilibrium={"x": 2}), radius=RADIUS)
    w = points_of(solution)
    np.testing.assert_allclose(solution.state(w)[:, 0], 2 + np.sin(w[:, 0] + w[:, 2]), atol=1e-8)


def test_a_total_is_conserved():
    problem = plant({"a": "b - a*exp(w1 + w3)", "b": "a*exp(w1 + w3) - b"}, equilibrium={"a": 1, "b": 1})
    with pytest.warns(fb.UniquenessWarning, match="conserved quantity a . b"):
        solution = fb.solve(problem, radius=RADIUS)
    reduced, w = fb.solve(plant({"a": "2 - a - a*exp(w1 + w3)"}), radius=RADIUS), points_of(solution)
    np.testing.assert_allclose(solution.state(w), np.hstack([reduced.state(w), 2 - reduced.state(w)]), atol=2e-8)


def test_a_double_integrator_follows_two_tones():
    with pytest.warns(fb.UniquenessWarning):
        solution = fb.solve(plant({"x": "v", "v": "w1 + w3"}), radius=RADIUS)
    w = points_of(solution)
    np.testing.assert_allclose(solution.state(w)[:, 0], -w[:, 0] - w[:, 2] / 5, atol=1e-12)


def test_an_undamped_mode_that_nothing_drives_does_no_harm():
    with pytest.warns(fb.UniquenessWarning):
        solution = fb.solve(plant({"x": "v", "v": "-9*x + w1"}, TUNABLE), radius=1, ranges={"k": (0.5, 2)})
    w = points_of(solution)
    np.testing.assert_allclose(solution.state(w)[:, 0], w[:, 0] / (9 - w[:, 2] ** 2), atol=2e-9)


def test_a_kink_that_is_not_reached_costs_no_accuracy():
    solution = fb.solve(plant({"z": "-z + clip(w1 + w3, -1.51, 1.51)*sign(5 + z)"}), radius=RADIUS, tol=1e-12)
    w = points_of(solution)
    np.testing.assert_allclose(solution.state(w)[:, 0], w @ [1 / 2, -1 / 2, 1 / 6, -(5**0.5) / 6], atol=1e-13)


def test_a_kink_that_is_crossed_has_an_honest_estimate():
    # The solution is v·|v| with v = w1 + c.
    problem = plant({"z": "(w1 + c)*abs(w1 + c) - z + 2*abs(w1 + c)*w2"}, {"w1": "w2", "w2": "-w1", "c": "0"})
    solution = fb.solve(problem, radius=1, ranges={"c": (0.2, 0.6)}, tol=1e-2)
    w = points_of(solution, 2000)
    v = w[:, 0] + w[:, 2]
    assert np.abs(solution.state(w)[:, 0] - v * abs(v)).max() / (1.6**2 - 0.4**2) <= solution.error_estimate <= 1e-2


def test_a_kink_in_a_constant_is_solved_to_tol():
    solution = fb.solve(plant({"z": "abs(c - 0.3) - z"}, {"c": "0"}), ranges={"c": (-1, 1)}, tol=1e-6)
    c = np.concatenate([np.linspace(-1, 1, 1000), 0.3 + np.linspace(-1e-4, 1e-4, 1001)])
    assert np.abs(solution.state(c[:, None])[:, 0] - abs(c - 0.3)).max() <= 1e-6


def test_signals_need_no_domain():
    driver = fb.Exosystem.from_signals({"r": "0.5 + sin(t) + 0.2*sin(sqrt(5)*t)"})
    solution, t = fb.solve(fb.RegulatorProblem(["x"], ["u"], ["u - x^3"], ["x - r"], driver)), np.linspace(0, 50, 300)
    r, w = 0.5 + np.sin(t) + 0.2 * np.sin(5**0.5 * t), driver.flow(t)
    np.testing.assert_allclose(solution.input(w)[:, 0], r**3 + np.cos(t) + 0.2 * 5**0.5 * np.cos(5**0.5 * t), atol=1e-7)
    assert solution.contains(1.05 * w).all()


def test_one_tone_takes_the_patchy_path_and_may_end_in_its_margin():
    driver = fb.Exosystem.from_signals({"r": "0.95*sin(t)"})
    solution = fb.solve(fb.RegulatorProblem(["x"], ["u"], ["sin(u) - x"], ["x - r/sqrt(2)"], driver))
    assert solution.patches and 1 < solution.radius < 1.1


@pytest.mark.parametrize("rates", [{"w1": "3*w2", "w2": "-w1/3"}, {"w1": "w2", "w2": "-w1 - w1^3"}])
def test_a_planar_radius_may_name_either_state(rates):
    solution = fb.solve(fb.CenterManifoldProblem(["z"], ["-z + w1"], exosystem(rates)), radius={"w2": 0.8})
    assert solution.contains([[0, 0.8], [0, 0.8001]]).tolist() == [True, False]


def test_results_do_not_depend_on_the_threads(monkeypatch):
    found = []
    for threads in "125":
        monkeypatch.setenv("FBIFAST_THREADS", threads)
        for case in (CASES["stiff modes"], CASES["a far operating point"]):
            solution = case.solve(1e-7)
            found.append((solution.error_estimate, solution.state(case.points).tobytes()))
    assert found[:2] == found[2:4] == found[4:]


def test_a_sweep_takes_radius_and_ranges():
    problem = plant({"z": "-a*z + w1 + c"}, TWO_TONES | {"c": "0"}, parameters={"a": 1})
    results = fb.sweep(problem, [{"a": 1}, {"a": 2}], radius=RADIUS, ranges={"c": (0, 4)})
    assert [result.state([1, 0, 0, 0, 4])[0] for result in results] == pytest.approx([4.5, 2.4])
