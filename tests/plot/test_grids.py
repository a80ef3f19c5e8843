import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plants import CIRCLE

import fbifast as fb
from fbifast.plot import grids


def duffing_energy(w):
    return w[..., 1] ** 2 / 2 + w[..., 0] ** 2 / 2 + w[..., 0] ** 4 / 16


@pytest.fixture(scope="module")
def pendulum():
    return fb.solve(fb.examples.pendulum_zero_dynamics(), radius=2.0, annuli=8)


@settings(max_examples=6)
@given(st.floats(0.01, 2.0))
def test_the_edge_is_the_orbit_through_the_radius(pendulum, radius):
    for solution in (pendulum, fb.taylor(pendulum.problem, degree=3)):
        edge = grids.outlines(solution, radius)[-1]
        np.testing.assert_allclose(duffing_energy(edge), duffing_energy(np.array([radius, 0])), rtol=1e-5)


def test_the_grid_fills_the_domain_and_stays_inside(pendulum):
    w = grids.grid(pendulum)
    assert pendulum.contains(w).all()
    assert not pendulum.contains(1.001 * w[-1]).any()
    assert np.abs(w[0]).max() < 1e-5


def test_a_radius_past_the_separatrix_is_refused():
    swing = fb.CenterManifoldProblem(["z"], ["-z + w1"], fb.Exosystem(["w1", "w2"], ["w2", "-sin(w1)"]))
    with pytest.raises(fb.ProblemError, match="no closed, star-shaped orbit of radius 4"):
        grids.grid(fb.taylor(swing, degree=3), 4.0)


def test_relative_error_scales_each_component_and_spares_a_constant_one():
    problem = fb.CenterManifoldProblem(
        ["big", "tiny", "still"], ["1e6*(w1 + w2) - big", "1e-6*(w1 + w2) - tiny", "5 - still"], CIRCLE
    )
    solution = fb.solve(problem, radius=1.0)

    def skewed(w):
        return np.stack([1e6 * w[:, 0], 1e-6 * (w[:, 0] + 1e-3), np.full(len(w), 5 + 1e-15)], axis=-1)

    errors = grids.relative_error(solution, skewed, grids.grid(solution))
    np.testing.assert_allclose(errors, 1e-3, rtol=2e-3)
