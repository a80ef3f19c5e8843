import json
import pickle

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plants import CIRCLE, linear_plant, plant, rescaled_cart

import fbifast as fb


def test_the_cart_and_pendulum_needs_no_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", str(tmp_path / "missing"))
    monkeypatch.setenv("FBIFAST_CACHE_DIR", str(tmp_path))
    report = fb.analyze(fb.examples.cart_pendulum())
    assert json.loads(json.dumps(pickle.loads(pickle.dumps(report)).to_dict(), allow_nan=False)) == {
        "operating_point": dict.fromkeys(["x1", "x2", "x3", "x4", "u", "w1", "w2"], 0),
        "frequency": 1,
        "zeros": [[pytest.approx(-(30**0.5)), 0], [pytest.approx(30**0.5), 0]],
        "hyperbolic": True,
        "minimum_phase": False,
        "resonant_harmonic": None,
        "stabilizable": True,
        "relative_degree": [2],
        "relative_degree_defined": True,
        "problems": [],
    }
    for text in (str(report), report._repr_html_()):
        assert "transmission zeros" in text and "-5.47723, 5.47723" in text


@pytest.mark.parametrize("factors", [(1e-6, 1e6, 1, 1000), (1e6, 1e-6, 1e6, 0.01)])
def test_the_report_does_not_depend_on_units(factors):
    report = fb.analyze(rescaled_cart(*factors))
    np.testing.assert_allclose(report.zeros / factors[3], [-(30**0.5), 30**0.5])
    assert (report.stabilizable, report.relative_degree, report.problems) == (True, (2,), ())


def test_a_centre_manifold_problem_has_eigenvalues_and_no_plant_properties():
    report = fb.analyze(fb.CenterManifoldProblem(["z"], ["8 - z^3 + w1"], CIRCLE, equilibrium={"z": 1}))
    assert report.operating_point["z"] == pytest.approx(2)
    np.testing.assert_allclose(report.zeros, [-12])
    assert (report.minimum_phase, report.stabilizable, report.relative_degree) == (True, None, None)
    assert "eigenvalues" in str(report) and "stabilisable" not in str(report)


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_zeros_and_relative_degree_are_those_of_the_transfer_function(seed, degree):
    rng = np.random.default_rng(seed)
    zeros = np.sort(rng.permutation([-3, -2, -1, 1, 2])[: 4 - degree])
    system = control.ss(control.zpk(zeros, [-0.5, 0.7, -1.5, -2.5], 2))
    turn = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    report = fb.analyze(linear_plant(turn @ system.A @ turn.T, turn @ system.B[:, 0], turn @ system.C[0]))
    np.testing.assert_allclose(report.zeros, zeros, rtol=1e-8)
    assert (report.relative_degree, report.relative_degree_defined) == ((degree,), True)
    assert report.minimum_phase == (zeros < 0).all()


@given(
    st.integers(0, 10**6),
    st.sampled_from([[[2]], [[-2]], [[0]], [[0, 1], [0, 0]], [[0, 3], [-3, 0]], [[-1, 3], [-3, -1]]]),
    st.booleans(),
)
def test_a_hidden_mode_is_found_in_any_coordinates_and_units(seed, hidden, twin):
    rng, size = np.random.default_rng(seed), len(hidden)
    a, b = rng.normal(size=(size + 2, size + 2)), np.append(rng.normal(size=2), [0] * size)
    a[2:], a[2:, 2:] = 0, hidden
    if twin:
        a[:size, :size] = hidden
        a[size:2, :size] = 0
    change = 10.0 ** rng.integers(-6, 7, (size + 2, 1)) * np.linalg.qr(rng.normal(size=a.shape))[0]
    back = np.linalg.inv(change)
    report = fb.analyze(linear_plant(change @ a @ back, change @ b, rng.normal(size=size + 2) @ back))
    assert report.stabilizable == (np.trace(hidden) < 0)


@pytest.mark.parametrize(
    ("dynamics", "stabilizable"),
    [
        (["u", "1e9*x2 + x3", "x4 - x3", "u - x4"], True),
        (["u", "x2 + u", "1.00001*x3 + u"], True),
        (["u", "x2 + u", "x3 + u"], False),
        (["u - x1", "x3", "30*sin(x2) - 3*x1", "x5", "30*sin(x4) - 3*x1"], False),
        (["u - x1", "x3", "30*sin(x2) - 3*x1", "x5", "20*sin(x4) - 2*x1"], True),
        (["u", "-1e-7*x2"], True),
        (["u", "1e-7*x2"], False),
    ],
)
def test_weak_couplings_and_near_twins_are_told_from_hidden_modes(dynamics, stabilizable):
    assert fb.analyze(plant(dynamics, ["x1 - w1"])).stabilizable == stabilizable


def test_obstacles_are_reported_rather_than_raised():
    report = fb.analyze(plant(["u", "x3", "-4*x2"], ["x1 - w1"]))
    assert (report.resonant_harmonic, report.hyperbolic, report.stabilizable) == (2, False, False)
    assert "harmonic 2" in report.problems[0]
    assert "the mode 2i (in x2, x3)" in report.problems[1]
    assert "not stabilisable" in str(report)


def test_a_singular_system_matrix_is_reported():
    report = fb.analyze(plant(["-x1", "u - x2"], ["x1 - w1"]))
    assert (report.zeros, report.hyperbolic, report.relative_degree) == (None, None, (None,))
    assert "singular" in report.problems[0] and "singular" in str(report)


def test_zeros_on_the_axis_between_harmonics_are_no_obstacle():
    report = fb.analyze(plant(["u", "x3", "x1 - 2*x2"], ["x1 - w1"]))
    assert (report.hyperbolic, report.minimum_phase, report.problems) == (False, False, ())


@pytest.mark.parametrize(
    ("problem", "degrees", "defined"),
    [
        (fb.examples.pvtol(), (2, 2), True),
        (fb.examples.ball_and_beam(), (4,), False),
        (plant(["u - x1"], ["x1 + u - w1"]), (0,), True),
        (plant(["x2 + u^2", "u"], ["x1 - w1"]), (2,), False),
        (plant(["x2 + w1*u", "u"], ["x1 - w1"]), (2,), False),
        (plant(["x2 + u", "exp(x1)*u"], ["exp(x1) - 1 - x2 - w1"]), (2,), True),
        (plant(["x2 + c*x1*u", "u"], ["x1 - w1"], parameters={"c": 0}), (2,), True),
        (plant(["u1", "x3 + u1", "u2"], ["x1 - w1", "x2"]), (1, 1), False),
    ],
)
def test_the_relative_degree_is_well_defined_only_if_it_holds_nearby(problem, degrees, defined):
    report = fb.analyze(problem)
    assert (report.relative_degree, report.relative_degree_defined) == (degrees, defined)
    assert ("not well defined" in str(report)) != defined


def test_a_long_chain_has_its_full_relative_degree():
    x = ["u", *(f"x{i}" for i in range(1, 401)), "0"]
    dynamics = [f"100*({x[i - 1]} - 2*{x[i]} + {x[i + 1]}) - {x[i]}^3" for i in range(1, 401)]
    report = fb.analyze(plant(dynamics, ["x400 - w1"]))
    assert (report.relative_degree, report.relative_degree_defined) == ((400,), True)
    assert report.stabilizable and len(report.zeros) == 0


def test_it_needs_a_problem():
    with pytest.raises(fb.ProblemError, match="not str"):
        fb.analyze("cart.toml")
