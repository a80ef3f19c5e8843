import numpy as np
import pytest
from simple import DUFFING, exosystem, manifold, polar_grid, regulator

import fbifast as fb


def driven_by(first, second):
    return manifold("-z + w1", exo=exosystem(first, second))


ENDS = {
    "fold": (manifold("-z + z^2 + w1^2 + w2^2"), 1, "fold", 0.49, 0.5),
    "pole": (manifold("(w1^2 + w2^2 - 1)*z + w1^2"), 2, "resonance", 0.999, 1),
    "heteroclinic": (driven_by("w2", "-sin(w1)"), 4, "separatrix", 3.0, np.pi),
    "homoclinic": (driven_by("w2", "-w1 - w1^2"), 2, "separatrix", 0.49, 0.5),
    "bent orbits": (driven_by("w2 - 2*w1^2", "-w1 + 4*w1*(w2 - 2*w1^2)"), 3, "not star-shaped", 0.6, 0.8),
    "parabola": (driven_by("-w2 + w1^2", "w1 + w1*w2"), 3, "not closed", 0.99, 1),
    "late spiral": (driven_by("-w2 + w1*(1 + tanh(20*(w1^2 + w2^2 - 1)))", "w1"), 2, "not closed", 0.4, 1),
    "sqrt": (manifold("-z + sqrt(1 - w1^2 - w2^2) - 1"), 2, "function domain", 0.999, 1),
    "log": (manifold("-z + log(1 + w1)", exo=DUFFING), 2, "function domain", 0.99, 1),
    "denominator": (manifold("-z + w1/(1 - w1)"), 2, "function domain", 0.99, 1),
    "vanishing gain": (regulator("(1 - x)*u", error="x - w1"), 2, "relative degree", 0.99, 1),
    "saturating input": (regulator("sin(u)", error="x - w1"), 2, "relative degree", 0.99, 1),
}


@pytest.mark.parametrize("name", ENDS)
def test_end_of_the_solution_is_located_and_named(name):
    problem, radius, cause, low, high = ENDS[name]
    with pytest.raises(fb.ContinuationError) as caught:
        fb.solve(problem, radius=radius)
    error = caught.value
    assert error.cause == cause
    assert cause.split()[-1][:4] in str(error)
    assert low < error.radius == error.partial.radius < high
    assert error.partial.error_estimate <= 1e-8


@pytest.mark.parametrize("tol", [1e-3, 1e-8, 1e-12])
def test_partial_solution_meets_tol_up_to_the_fold_on_the_right_branch(tol):
    with pytest.raises(fb.ContinuationError, match="fold") as caught:
        fb.solve(ENDS["fold"][0], radius=1, tol=tol)
    partial = caught.value.partial
    assert 0.49 < partial.radius < 0.5
    radii = partial.radius * (1 - np.geomspace(1e-9, 1, 400))
    exact = 0.5 - np.sqrt((0.5 - radii) * (0.5 + radii))
    assert np.abs(partial.state(polar_grid(radii, 3))[..., 0].T - exact).max() <= tol * exact.max()


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-7, 1e-10])
def test_undamped_resonance_is_named_at_any_tolerance(tol):
    with pytest.warns(fb.UniquenessWarning), pytest.raises(fb.ContinuationError) as caught:
        fb.solve(manifold("y", "-1.44*z + w1", exo=DUFFING), radius=2, tol=tol)
    assert caught.value.cause == "resonance"
    # The orbit through 1.54185 has the frequency 1.2.
    assert "stopped at radius 1.541" in str(caught.value)
    assert caught.value.partial.error_estimate <= tol


def test_message_names_the_function_and_its_equation():
    with pytest.raises(fb.ContinuationError, match="asin in the equation for y"):
        fb.solve(manifold("-z + w1", "-y + asin(w1^2 + w2^2)"), radius=2)


def test_orbits_that_only_pass_near_a_saddle_meet_no_separatrix():
    prey_and_predators = exosystem("7.5*w1 - 4*w1*w2", "-8*w2 + 5*w1*w2")
    problem = fb.CenterManifoldProblem(["z"], ["-z + w1"], prey_and_predators, equilibrium={"w1": 1.6, "w2": 1.875})
    with pytest.raises(fb.ContinuationError, match="mesh ran out") as caught:
        fb.solve(problem, radius=40)
    assert caught.value.cause == "resolution"
    assert "separatrix" not in str(caught.value)


def test_a_root_whose_argument_only_comes_near_zero_is_not_blamed():
    with pytest.raises(fb.ContinuationError) as caught:
        fb.solve(manifold("-z + sqrt(w2^2 + 1e-8) - 1e-4"), radius=2)
    assert caught.value.cause == "resolution"
    assert "domain" not in str(caught.value)


def test_a_denominator_that_touches_zero_is_found():
    with pytest.raises(fb.ContinuationError, match="a denominator in the equation for z"):
        fb.solve(manifold("-z + w1/(1 - w1^2 - w2^2)^2"), radius=2)
