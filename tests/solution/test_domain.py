"""What every kind of solution says of its domain."""

from functools import cache

import numpy as np
import pytest
from manufactured_tori import CASES, plant
from scipy.special import ellipk

import fbifast as fb
from fbifast.solution.solution import domain_of, unknowns
from fbifast.solver.dispatch import solve_on

PENDULUM = {"w1": "w2", "w2": "-sin(w1)"}
MAKERS = {
    "planar": lambda: fb.solve(plant({"z": "-z + w1"}, PENDULUM), radius=2.5),
    "skewed": lambda: fb.solve(plant({"z": "-z + w1"}, {"w1": "w1 - 5*w2", "w2": "2*w1 - w2"}), radius=2),
    "charted": lambda: fb.solve(plant({"z": "-z + w1 + c"}, PENDULUM | {"c": "0"}), radius=2.5, ranges={"c": (1, 2)}),
    "near a separatrix": lambda: fb.solve(
        plant({"z": "-z + w1 + c"}, PENDULUM | {"c": "0"}), radius=3, ranges={"c": (1, 2)}, tol=1e-5
    ),
    "two charts": lambda: CASES["nonlinear oscillators"].solve(1e-4),
    "moving centre": lambda: CASES["constants in an oscillator"].solve(1e-4),
    "constants": lambda: CASES["constants alone"].solve(1e-4),
}


@cache
def solved(kind):
    return MAKERS[kind]()


@pytest.mark.parametrize("kind", MAKERS)
def test_points_starts_and_pulled_in_points_are_inside(kind):
    solution, domain = solved(kind), domain_of(solved(kind))
    w, (starts, amplitudes) = domain.points(200), domain.starts(12)
    assert solution.contains(np.vstack([w, starts, domain.centre])).all()
    np.testing.assert_allclose(amplitudes.max(axis=0), list(domain.radius.values()), rtol=1e-6)
    stray = domain.centre + 1.2 * (w - domain.centre)
    inside, back = solution.contains(stray), domain.pull_in(stray)
    assert 0 < inside.mean() < 0.9 and solution.contains(back).all()
    np.testing.assert_array_equal(back[inside], stray[inside])


@pytest.mark.parametrize("kind", ["planar", "charted", "near a separatrix"])
def test_contains_follows_the_pendulums_energy(kind):
    solution, rng = solved(kind), np.random.default_rng(0)
    w = rng.uniform([-4, -3, 1], [4, 3, 2], (1000, 3))[:, : len(solution.problem.exosystem.states)]
    expected = (w[:, 1] ** 2 / 2 - np.cos(w[:, 0]) <= -np.cos(solution.radius)) & (abs(w[:, 0]) < np.pi)
    np.testing.assert_array_equal(solution.contains(w), expected)


@pytest.mark.parametrize("kind", ["planar", "charted"])
def test_amplitudes_and_frequencies_are_the_pendulums(kind):
    domain = domain_of(solved(kind))
    w = domain.points(40)
    swing = np.arccos(np.cos(w[:, 0]) - w[:, 1] ** 2 / 2)
    np.testing.assert_allclose(domain.amplitudes(w)[:, 0], swing, atol=1e-8)
    np.testing.assert_allclose(domain.frequencies(w)[:, 0], np.pi / 2 / ellipk(np.sin(swing / 2) ** 2), rtol=1e-9)


def test_a_slice_is_polar_for_one_oscillator_and_else_a_rectangle():
    solution = solved("charted")
    polar, mixed = domain_of(solution).slice((0, 1), np.array([0, 0, 1.2])), domain_of(solution).slice((0, 2))
    assert solution.contains(polar).all() and (polar[..., 2] == 1.2).all() and polar[..., 0].max() == pytest.approx(2.5)
    assert (mixed[..., 1] == 0).all() and np.ptp(mixed[..., 2]) == pytest.approx(1)


def test_points_outside_raise_give_nan_or_extrapolate():
    solution = fb.solve(plant({"z": "-z + c"}, {"w1": "w2", "w2": "-w1", "c": "0"}), radius=1, ranges={"c": (0, 1)})
    w = [[0, 0, 0.5], [0, 0, 1.5], [2, 0, 0.5], [np.nan, 0, 0]]
    with pytest.raises(fb.OutsideDomainError, match=r"\(0, 0, 1.5\) is outside.*radius w1 = 1 with c from 0 to 1"):
        solution.state(w)
    np.testing.assert_allclose(solution.state(w, outside="nan")[:, 0], [0.5, np.nan, np.nan, np.nan])
    np.testing.assert_allclose(solution.state(w, outside="extrapolate")[:, 0], [0.5, 1.5, 0.5, np.nan])
    with pytest.raises(fb.ProblemError, match=r"shape \(..., 3\)"):
        solution.state([0, 0])
    assert solution.jacobian(np.zeros((2, 0, 3))).shape == (2, 0, 1, 3)
    assert (solution.radius, solution.ranges, solution.patches) == (1, {"c": (0, 1)}, ())
    for method in (solution.boundaries, solution.floquet):
        with pytest.raises(fb.ProblemError, match="one planar centre"):
            method()


@pytest.mark.parametrize(("kind", "driver"), [("planar", PENDULUM), ("charted", PENDULUM | {"c": "0"})])
def test_another_model_is_solved_on_the_same_domain(kind, driver):
    w = domain_of(solved(kind)).points(100)
    other = solve_on(solved(kind), plant({"p": "-p + w1 + w2"}, driver).model, tol=1e-8)
    np.testing.assert_allclose(other.evaluator()(w, 0, 1, False, 0)[:, 0], w[:, 0], atol=3e-8)
    assert unknowns(solved(kind), w, slopes=True).shape == (100, 1, len(driver))
