import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simple import exosystem, manifold, regulator

import fbifast as fb


def exo(*dynamics, **options):
    return fb.Exosystem([f"w{i + 1}" for i in range(len(dynamics))], dynamics, **options)


def points(q, size=1.0):
    return np.random.default_rng(0).uniform(-size, size, (20, q))


EXOSYSTEMS = {
    "ramp": ("w2", "w3", "0"),
    "two tones": ("w2", "-w1", "sqrt(5)*w4", "-sqrt(5)*w3"),
    "fast tone in its own units": ("1000*w2", "-w1/1000", "0"),
    "growing tone": ("w2 + w3", "-w1 + w4", "w4", "-w3"),
    "unknown frequency": ("(1 + w3)*w2", "-(1 + w3)*w1", "0"),
    "coupled": ("w2 + w3^2", "-sin(w1) + w1*w3", "w3/7 + w1*w2"),
    "chain in other coordinates": ("w1 - w2 + w3", "w1 - w2", "0"),
    "purely nonlinear": ("w2*w3", "-w1*w3", "-w1*w2/2"),
}


@pytest.mark.parametrize("name", EXOSYSTEMS)
def test_manufactured_polynomial_is_found_exactly(name):
    s = [f"({rate})" for rate in EXOSYSTEMS[name]]
    z, rate = "(w1 + w1*w2^2 - w3^2)", f"(1 + w2^2)*{s[0]} + 2*w1*w2*{s[1]} - 2*w3*{s[2]}"
    problem = regulator(
        "u + sinh(y)",
        f"{rate} + 3*({z} - y) + exp(y)/(2 + x) - exp({z})/(2 + w1*w3)",
        error="x - w1*w3",
        exo=exo(*EXOSYSTEMS[name]),
    )
    solution, w = fb.taylor(problem, degree=5), points(len(s)) * ([1, 1e-3, 1] if "fast" in name else 1)
    w1, w2, w3 = w.T[:3]
    np.testing.assert_allclose(solution.state(w).T, [w1 * w3, w1 + w1 * w2**2 - w3**2], atol=1e-11)
    np.testing.assert_allclose(solution.jacobian(w)[:, 1, :3].T, [1 + w2**2, 2 * w1 * w2, -2 * w3], atol=1e-9)


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), q=st.integers(1, 5), degree=st.integers(1, 4))
def test_residual_falls_with_the_next_power_for_any_linear_part(seed, q, degree):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(q, q)) * (rng.random((q, q)) < 0.6) / 2
    rates = [" + ".join(f"{c}*w{j + 1}" for j, c in enumerate(row)) + f" + w1*w{i + 1}" for i, row in enumerate(matrix)]
    problem = regulator(
        "y", "u - sin(x) + v*y", f"-20*v + sqrt(1 + x)*y + atan2(w{q}, 2)", error="x + x^2 - w1", exo=exo(*rates)
    )
    solution = fb.taylor(problem, degree=degree)
    near, far = (np.abs(solution.residual(points(q, size))).max() for size in (0.005, 0.01))
    assert near <= far / 2 ** (degree + 0.8) + 1e-15


def test_agrees_with_the_planar_path_at_high_degree():
    rates = ("y", "-y - sin(z) + w1^2 + w2")
    planar = fb.taylor(manifold(*rates, exo=exo("w2", "-w1 - w1^3")), degree=15)
    wider, w = fb.taylor(manifold(*rates, exo=exo("w2", "-w1 - w1^3", "0")), degree=15), points(3, 0.5)
    np.testing.assert_allclose(wider.state(w), planar.state(w[:, :2]), atol=1e-12)


def test_damped_and_spiralling_exosystems_are_taken():
    spiral = exosystem("-w2 - w1*(w1^2 + w2^2)/2", "w1 - w2*(w1^2 + w2^2)/2")
    # With R = w1² + w2², R' = −R², so z = R + R² + 2R³ + …
    w = points(2)
    square = (w**2).sum(axis=1)
    solution = fb.taylor(manifold("-z + w1^2 + w2^2", exo=spiral), degree=6)
    np.testing.assert_allclose(solution.state(w)[:, 0], square + square**2 + 2 * square**3, atol=1e-12)
    np.testing.assert_allclose(fb.taylor(manifold("-3*z + w1", exo=exo("-w1")), degree=2).state([4.0]), [2])


def test_expansion_is_about_the_guessed_constant_with_a_mass_matrix_and_an_inactive_switch():
    problem = manifold(
        "w1 - z*abs(z)", "z^2 - y", exo=exo("0"), mass_matrix=[["2 + y", 0], [0, 0]], equilibrium={"w1": 4, "z": 1}
    )
    solution = fb.taylor(problem, degree=30)
    np.testing.assert_allclose(solution.state([5.0]), [5**0.5, 5], rtol=1e-13)


def test_large_sparse_plant():
    z = ["w1 + w3", *(f"z{i}" for i in range(400)), "0"]
    rows = [f"{z[i - 1]} - 3*{z[i]} + {z[i + 1]} - {z[i]}^2" for i in range(1, 401)]
    solution = fb.taylor(fb.CenterManifoldProblem(z[1:-1], rows, exo("w2", "-w1", "w4", "0")), degree=4)
    assert 1e-15 < np.abs(solution.residual(points(4, 0.01))).max() < 1e-9


def test_kink_is_refused_only_at_the_operating_point():
    with pytest.raises(fb.ProblemError, match=r"abs\(y\) in the equation for y has its kink at the operating point"):
        fb.taylor(regulator("y", "u - y*abs(y)", error="x - w1"), degree=3)
    moving = fb.taylor(regulator("u - x*abs(x)", error="x - 2 - w1"), degree=3)
    np.testing.assert_allclose(moving.input([0.5, 0.25]), [6.25 - 0.25])


def test_resonance_names_its_sum_of_eigenvalues_and_spares_lower_degrees():
    problem = manifold("y", "-16*z + w1", exo=exo("w2", "-w1", "3*w4", "-3*w3"))
    with pytest.raises(fb.ProblemError, match=r"resonance.*4i equals 1·\(-?1i\) \+ 1·\(-?3i\).*degree 2"):
        fb.taylor(problem, degree=2)
    with pytest.warns(fb.UniquenessWarning, match="not hyperbolic"):
        np.testing.assert_allclose(fb.taylor(problem, degree=1).state([15.0, 0, 0, 0]), [1, 0], atol=1e-14)


def test_conserved_total_keeps_its_value():
    push = "(w1 + w3)*(z + y)"
    problem = manifold(
        f"-2*z + y + {push}", f"2*z - y - {push}", exo=exo("w2", "-w1", "0"), equilibrium={"z": 1, "y": 2}
    )
    with pytest.warns(fb.UniquenessWarning, match=r"z \+ y keeps its value 3"):
        solution = fb.taylor(problem, degree=5)
    w = points(3)
    np.testing.assert_allclose(solution.state(w) - np.outer(w @ [0.9, -0.3, 1], [1, -1]), [[1, 2]] * 20, atol=1e-12)


def test_free_state_keeps_its_mean_in_time_on_a_nonlinear_orbit():
    driver = exosystem("w2", "-w1 - w1^2")
    with pytest.warns(fb.UniquenessWarning, match="z keeps the mean 0"):
        solution = fb.taylor(manifold("w2", exo=driver), degree=10)
    t = np.linspace(0, 120, 1001)
    window = np.exp(-(((t - 60) / 12) ** 2))
    z = solution.state(driver.flow(t, [0.1, 0]))[:, 0]
    assert np.ptp(z) > 0.2
    assert abs(window @ z / window.sum()) < 1e-9


def test_state_that_must_drift_is_named_with_its_rate():
    with pytest.raises(fb.ProblemError, match=r"degree 2.* z must drift, at 0\.5 per"):
        fb.taylor(manifold("y", "-y + w1^2", exo=exo("w2", "-w1", "0")), degree=3)


def test_request_beyond_memory_is_refused_at_once():
    with pytest.raises(fb.ProblemError, match=r"degree 100 in 24 variables.*memory"):
        fb.taylor(manifold("-z + w1", exo=exo(*["0"] * 24)), degree=100)


def test_polynomial_is_a_solution_like_any_other(tmp_path):
    solution = fb.taylor(regulator("u + sin(x)", error="x - w1", exo=exo("w2", "w3", "0")), degree=7)
    w = points(3).reshape(4, 5, 3)
    solution.save(tmp_path / "ramp.npz")
    for twin in (fb.load(tmp_path / "ramp.npz"), pickle.loads(pickle.dumps(solution))):
        np.testing.assert_array_equal(twin.input(w), solution.input(w))
    assert solution.radius == solution.error_estimate == np.inf
    assert solution.contains([[1e9, 0, 0], [np.nan, 0, 0]]).tolist() == [True, False]
    assert np.isnan(solution.state([np.inf, 0, 0], outside="nan")).all()
    assert "degree 7" in repr(solution)
    with pytest.raises(fb.ProblemError, match=r"\(\.\.\., 3\)"):
        solution.state([1.0, 2.0])
    with pytest.raises(fb.OutsideDomainError):
        solution.state([np.nan, 0, 0])
