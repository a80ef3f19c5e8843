"""`solve` on equations with kinks and jumps, against closed forms and integration in time."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plants import CIRCLE
from scipy.integrate import solve_ivp
from simple import DUFFING, exosystem, manifold

import fbifast as fb
from fbifast.problem import Problem

PLANTS = json.loads((Path(__file__).parents[2] / "data" / "plants.json").read_text())


def servo(*dynamics, error="x - w1", exo=CIRCLE, **options):
    return fb.RegulatorProblem(["x", "v", "f"][: len(dynamics)], ["u"], dynamics, [error], exo, **options)


def input_error(solution, exact):
    w = np.random.default_rng(0).uniform(-1.3, 1.3, (20_000, 2)) * solution.radius
    w = w[solution.contains(w)]
    true = exact(*w.T)
    return np.abs(solution.input(w)[:, 0] - true).max() / np.abs(true - exact(0, 0)).max()


def drag(a, b):
    return -a + b * np.abs(b) / 2


def test_kinks_that_are_never_reached_cost_no_accuracy():
    def throttle(a, b):
        return (1600 * (b / 5 + 0.3) + 157 + (20 + a) ** 2 / 2) / (2280 * (1 - 0.4 * ((20 + a) / 35 - 1) ** 2))

    solution = fb.solve(Problem.from_dict(PLANTS["cruise_inactive_kinks"]), radius=2, tol=1e-11)
    assert input_error(solution, throttle) <= 1e-11


CROSSED = {
    "drag": (Problem.from_dict(PLANTS["servo_with_drag"]), lambda a, b: drag(a, b) + b / 5),
    "drag by sign": (servo("v", "u - sign(v)*v^2/2"), drag),
    "drag on bent orbits": (servo("v", "u - v*abs(v)/2", exo=DUFFING), lambda a, b: drag(a, b) - a**3 / 4),
    "drag behind a lag": (
        servo("v", "f - v*abs(v)/2", "10*(u - f)"),
        lambda a, b: drag(a, b) - (b + a * np.abs(b)) / 10,
    ),
    "contact": (servo("v", "u - 10*max(x - 0.5, 0)"), lambda a, b: 10 * np.maximum(a - 0.5, 0) - a),
    "uneven gain": (servo("where(u > 0, 2*u, u) - x"), lambda a, b: np.minimum(a + b, (a + b) / 2)),
    "in the exosystem": (servo("u", exo=exosystem("w2", "-w1 - w1*abs(w1)")), lambda a, b: b),
    "with a mass matrix": (
        servo("v", "u - 4*max(x - 0.5, 0)", mass_matrix=[1, "2 + cos(x)"]),
        lambda a, b: 4 * np.maximum(a - 0.5, 0) - (2 + np.cos(a)) * a,
    ),
}


@pytest.mark.parametrize("name", CROSSED)
def test_a_crossed_kink_is_solved_with_an_honest_estimate(name):
    problem, exact = CROSSED[name]
    solution = fb.solve(problem, radius=2, tol=1e-5)
    assert input_error(solution, exact) <= solution.error_estimate + 1e-12 <= 1e-5


@pytest.mark.parametrize(
    ("dynamics", "rates", "tol"),
    [
        (["-z + abs(w1)"], lambda z, a: [abs(a) - z[0]], 1e-5),
        (["-z + abs(z)/2 + w1"], lambda z, a: [a - z[0] + abs(z[0]) / 2], 1e-6),
        (
            ["y", "-4*z - 2*y - 10*max(z - 0.15, 0) + w1"],
            lambda z, a: [z[1], a - 4 * z[0] - 2 * z[1] - 10 * max(z[0] - 0.15, 0)],
            1e-4,
        ),
    ],
)
def test_a_kinked_manifold_matches_the_settled_response(dynamics, rates, tol):
    solution, t = fb.solve(manifold(*dynamics, exo=CIRCLE), radius=1, tol=tol), np.linspace(8 * np.pi, 10 * np.pi, 501)
    gaps, sizes = [], []
    for r in (0.31, 0.67, 0.83, 1.0):
        start, options = solution.state([r, 0]), {"t_eval": t, "rtol": 1e-10, "atol": 1e-12, "args": (r,)}
        true = solve_ivp(lambda t, z, r: rates(z, r * np.cos(t)), (0, t[-1]), start, "LSODA", **options).y.T
        gaps.append(np.abs(solution.state(r * np.column_stack([np.cos(t), -np.sin(t)])) - true).max(axis=0))
        sizes.append(np.abs(true).max(axis=0))
    assert (np.max(gaps, axis=0) / np.max(sizes, axis=0)).max() <= solution.error_estimate <= tol


def test_a_contact_that_falls_between_the_nodes_is_seen():
    problem = servo("v", "u - 100*max(0.8*x + 0.6*v - 0.9999, 0)")
    solution = fb.solve(problem, radius=1, tol=1e-5)
    assert solution.input([0.8, 0.6]) == pytest.approx([-0.79], abs=1e-5)


def test_a_tolerance_that_a_kink_puts_out_of_reach_names_the_term(monkeypatch):
    monkeypatch.setattr("fbifast.solver.kinked.continuation._BUDGETS", (1e5, 1e5))
    with pytest.warns(fb.AccuracyWarning, match=r"crosses abs\(w1\).*tol=1e-12"):
        assert 1e-12 < fb.solve(manifold("-z + abs(w1)"), radius=1, tol=1e-12).error_estimate < 1e-5


def test_corners_survive_files_and_pickles(tmp_path):
    problem, exact = CROSSED["uneven gain"]
    solution = fb.solve(problem, radius=1, tol=1e-9)
    solution.save(tmp_path / "corners.npz")
    for copy in (fb.load(tmp_path / "corners.npz"), pickle.loads(pickle.dumps(solution))):
        assert input_error(copy, exact) <= 1e-9
        assert np.isnan(copy.input([[0.1, 0], [3, 0]], outside="nan")[:, 0]).tolist() == [False, True]


ENDS = {
    "saturation": (servo("clip(u, -1, 1)"), "clip(u, -1, 1)", 1, lambda a, b: b),
    "friction": (servo("u - sign(x)", error="x - 1.5 - w1", equilibrium={"x": 1}), "sign(x)", 1.5, lambda a, b: 1 + b),
    "dead zone": (
        servo("max(u - 0.1, 0) + min(u + 0.1, 0) - x", error="x - 1 - w1", equilibrium={"x": 1, "u": 1}),
        "max(u - 0.1, 0)",
        0.5**0.5,
        lambda a, b: 1.1 + a + b,
    ),
    "a ring": (servo("u + where(w1^2 + w2^2 > 2, 1, 0)"), "where(", 2**0.5, lambda a, b: b),
    "saturation after drag": (servo("v", "clip(u, -1, 1) - v*abs(v)/2"), "clip(u, -1, 1)", 1, drag),
}


@pytest.mark.parametrize("name", ENDS)
def test_a_jump_or_a_saturation_is_named_and_the_valid_part_kept(name):
    problem, term, radius, exact = ENDS[name]
    tol = 1e-5 if "drag" in name else 1e-9
    with pytest.raises(fb.ContinuationError) as caught:
        fb.solve(problem, radius=2, tol=tol)
    assert caught.value.cause == "switch"
    assert term in str(caught.value)
    assert 0.998 * radius < caught.value.radius == caught.value.partial.radius <= radius
    assert input_error(caught.value.partial, exact) <= tol


@settings(max_examples=8)
@given(limit=st.floats(0.01, 1.9), annuli=st.sampled_from([None, 10]))
def test_a_saturation_is_located_wherever_it_lies(limit, annuli):
    problem = servo("clip(u, -top, top) + x", parameters={"top": limit})
    with pytest.raises(fb.ContinuationError, match="clip") as caught:
        fb.solve(problem, radius=2, annuli=annuli)
    assert caught.value.radius == pytest.approx(limit / 2**0.5, rel=1e-3)


def test_a_jump_at_the_operating_point_leaves_nothing():
    with pytest.raises(fb.ContinuationError, match=r"sign\(v\).*operating point") as caught:
        fb.solve(servo("v", "u - sign(v)"), radius=1)
    assert caught.value.partial is None


def test_a_kink_that_makes_the_input_jump_ends_the_solution():
    with pytest.raises(fb.ContinuationError, match=r"max\(x - 0.5, 0\).*input would have to jump") as caught:
        fb.solve(servo("v", "f - 10*max(x - 0.5, 0)", "10*(u - f)"), radius=1)
    assert 0.499 < caught.value.radius < 0.5
    assert input_error(caught.value.partial, lambda a, b: -a - b / 10) <= 1e-8


def test_fixed_annuli_cross_a_kink_with_an_honest_estimate():
    solution = fb.solve(CROSSED["drag by sign"][0], radius=2, annuli=8)
    assert solution.error_estimate / 10 < input_error(solution, drag) <= solution.error_estimate


@pytest.mark.parametrize("follower", ["x^2 - v", "x^5 - v", "max(x - 0.5, 0) - v", "x*abs(x) - v"])
def test_a_state_that_starts_to_move_with_no_slope_does_not_stop_the_survey(follower):
    solution = fb.solve(servo("u - 5*max(x - 0.5, 0)", follower), radius=1, tol=1e-3)
    assert input_error(solution, lambda a, b: b + 5 * np.maximum(a - 0.5, 0)) <= 1e-3
