import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from manufactured import CASES
from simple import manifold

import fbifast as fb

CASE = CASES["off centre"]


@pytest.fixture(scope="module")
def steered():
    return CASES["steered"].solve(tol=1e-9)


@pytest.fixture(scope="module", params=["two-sided", "one-sided", "polynomial"])
def solution(request):
    if request.param == "polynomial":
        return fb.taylor(CASE.problem, degree=25)
    return CASE.solve(tol=1e-10) if request.param == "two-sided" else CASE.solve(annuli=10, order=10)


@given(shape=array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=4), seed=st.integers(0, 99))
def test_any_batch_shape_gives_the_values_of_single_points(steered, shape, seed):
    w = np.random.default_rng(seed).uniform(-1, 1, (2, *shape[::-1])).T
    tails = {"state": (3,), "input": (1,), "jacobian": (3, 2), "residual": (4,), "contains": ()}
    for name, tail in tails.items():
        method = getattr(steered, name)
        values = method(w)
        assert values.shape == shape + tail
        for index in np.ndindex(shape):
            np.testing.assert_allclose(values[index], method(w[index].tolist()), rtol=0, atol=1e-14)


def test_jacobian_is_that_of_the_exact_solution_including_at_the_centre(solution):
    w = np.vstack([CASE.points()[::50], CASE.centre, np.add(CASE.centre, 1e-13)])
    exact = np.stack([CASE.exact(w + 1e-30j * step).imag / 1e-30 for step in np.eye(2)], axis=-1)
    np.testing.assert_allclose(solution.jacobian(w), exact, atol=1e-7)


def test_residual_is_the_defect_of_the_equations():
    polynomial = fb.taylor(manifold("-z + w1 + w2^3"), degree=2)
    assert polynomial.residual([0.3, 0.5]) == pytest.approx([-0.125])


def test_residual_of_an_accurate_solution_is_small(solution):
    assert np.abs(solution.residual(CASE.points())).max() < 1e-7


@pytest.mark.parametrize("options", [{"tol": 1e-3}, {"annuli": 3, "order": 1}])
@pytest.mark.parametrize("name", ["duffing far out", "skewed", "scaled exosystem"])
def test_domain_is_the_inside_of_the_orbit_edge_included(name, options):
    solution, edge = CASES[name].solve(**options), CASES[name].points()[:1500]
    assert solution.contains(edge).all()
    assert not solution.contains(edge * (1 + 1e-6)).any()
    assert solution.radius == CASES[name].user_radius


def test_points_outside_raise_or_give_nan_or_are_extrapolated(steered):
    w = np.array([[0.5, 0.0], [1.52, 0.0]])
    for method in (steered.state, steered.input, steered.jacobian, steered.residual):
        with pytest.raises(fb.OutsideDomainError, match=r"1\.52"):
            method(w)
        inside, outside = method(w, outside="nan")
        assert np.isfinite(inside).all()
        assert np.isnan(outside).all()
    np.testing.assert_allclose(steered.state(w, outside="extrapolate"), CASES["steered"].exact(w)[:, :3], atol=1e-8)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_points_that_are_not_finite_are_outside(solution, bad):
    assert not solution.contains([bad, 0])
    with pytest.raises(fb.OutsideDomainError):
        solution.state([0, bad])


@pytest.mark.parametrize("w", [1.0, [1, 2, 3], [[1, 2], [3]], "ab", None, np.array([1j, 0])])
def test_malformed_points_are_refused(steered, w):
    with pytest.raises(fb.ProblemError, match=r"shape \(\.\.\., 2\)"):
        steered.state(w)


def test_unknown_outside_option_is_refused(steered):
    with pytest.raises(fb.ProblemError, match="'clip'"):
        steered.state([0, 0], outside="clip")


def test_centre_manifold_has_no_inputs(solution):
    assert solution.input([CASE.centre] * 3).shape == (3, 0)


def test_solution_prints_its_patches():
    solution = CASE.solve(annuli=30, order=2)
    assert "30 one-sided patches" in repr(solution)
    assert len(str(solution).splitlines()) == 14
    assert solution._repr_html_().count("<tr>") == 13
    assert "degree 3" in fb.taylor(CASE.problem, degree=3)._repr_html_()
