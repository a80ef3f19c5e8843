import itertools

import numpy as np
import pytest
from manufactured import CASES
from reference import reference
from simple import exosystem, manifold, polar_grid, regulator

import fbifast as fb
from fbifast import core
from fbifast.examples import egg_carton, egg_carton_exact, volcano, volcano_exact
from fbifast.solver.patchy.disc import solve_disc
from fbifast.solver.patchy.preparation import prepare


def largest_error(solution, exact, radius, annuli=60):
    """The error of a one-sided patch peaks just inside its outer seam."""
    w = polar_grid(np.linspace(0, radius, 5 * annuli + 1) * (1 - 1e-9), 360)
    return np.abs(solution.state(w) - exact(w)).max()


def test_egg_carton_has_the_truncation_error_of_its_closed_form():
    solution = fb.solve(egg_carton(), radius=5, annuli=10, order=2)
    assert largest_error(solution, egg_carton_exact, 5) == pytest.approx(2.9e-2, rel=0.1)
    assert [patch.radius for patch in solution.patches] == pytest.approx(np.arange(1, 11) / 2)


def test_volcano_has_the_truncation_error_of_its_closed_form():
    solution = fb.solve(volcano(), radius=3, annuli=60, order=1)
    assert largest_error(solution, volcano_exact, 3) == pytest.approx(6.9e-3, rel=0.1)


def test_egg_carton_needs_degree_19_to_match_the_patches():
    assert largest_error(fb.taylor(egg_carton(), degree=19), egg_carton_exact, 5) == pytest.approx(1.8e-2, rel=0.1)


def test_volcano_polynomial_is_its_series_and_gets_worse_with_the_degree():
    problem, errors = volcano(), {}
    for degree in (2, 6, 10, 14, 22, 30):
        # The profile is e·Im exp((i − 1)·r²).
        terms = np.cumprod((1j - 1) / np.arange(1, degree // 2 + 1))
        polynomial = fb.taylor(problem, degree=degree)
        assert polynomial.state([0, 1])[2] == pytest.approx(np.e * terms.imag.sum(), rel=1e-10)
        errors[degree] = largest_error(polynomial, volcano_exact, 3)
    assert errors[2] < errors[6] < errors[10] < errors[14] < errors[22]
    assert errors[30] > errors[10] > 1000


@pytest.mark.parametrize(("order", "bound"), [(2, 3e-5), (4, 1e-8), (6, 1e-10)])
def test_pendulum_meets_the_reference(order, bound):
    pendulum = reference("pendulum_zero_dynamics")
    assert pendulum.error(fb.solve(pendulum.problem, radius=2, annuli=40, order=order)) <= bound


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_error_falls_at_order_n_plus_one_under_a_nonlinear_exosystem(order):
    case = CASES["duffing"]
    errors = []
    for annuli in (20, 40, 80):
        solution = case.solve(annuli=annuli, order=order)
        w = solution.boundaries() * (1 - 1e-9)
        errors.append(np.abs(solution.state(w) - case.exact(w)).max())
    for coarse, fine in itertools.pairwise(errors):
        assert np.log2(coarse / fine) == pytest.approx(order + 1, abs=0.1)


@pytest.mark.parametrize("name", ["duffing", "skewed", "very stiff", "strongly unstable", "fast", "steered"])
@pytest.mark.parametrize(("annuli", "order", "nodes"), [(12, 3, None), (5, 8, None), (30, 6, 20), (7, 5, 51)])
def test_estimate_bounds_the_error(name, annuli, order, nodes):
    solution = CASES[name].solve(annuli=annuli, order=order, nodes=nodes)
    error = CASES[name].error(solution)
    assert error <= solution.error_estimate <= 30 * error


def test_estimate_sees_an_error_that_has_vanished_again_at_the_edge():
    solution = fb.solve(volcano(), radius=3, annuli=1, order=1)
    assert solution.error_estimate > 0.5


@pytest.mark.parametrize("nodes", [48, 49])
def test_high_order_does_not_amplify_the_sawtooth_mode(nodes):
    solution = fb.solve(volcano(), radius=3, annuli=6, order=20, nodes=nodes)
    assert largest_error(solution, volcano_exact, 3) < 1e-9


def test_order_30_is_accurate():
    assert largest_error(fb.solve(egg_carton(), radius=5, annuli=2, order=30), egg_carton_exact, 5) < 1e-11


def test_wide_annuli_stay_on_the_branch():
    # The branches lie 2π apart, and the flat predictor from the centre is nearest to the wrong one.
    solution = fb.solve(manifold("-sin(z - 6*(w1^2 + w2^2))"), radius=2, annuli=2, order=1)
    assert solution.state([0, 1])[0] == pytest.approx(6)


@pytest.mark.parametrize("annuli", [7, 10, 33])
@pytest.mark.parametrize(
    ("dynamics", "end"), [("-z + z^2 + w1^2 + w2^2", 0.5), ("(3*(w1^2 + w2^2) - 1)*z + w1^2", 3**-0.5)]
)
def test_end_of_the_solution_keeps_the_whole_annuli_before_it(dynamics, end, annuli):
    with pytest.raises(fb.ContinuationError) as caught:
        fb.solve(manifold(dynamics), radius=1, annuli=annuli, order=3)
    partial = caught.value.partial
    assert end - 1.001 / annuli <= partial.radius < end
    assert np.isfinite(partial.state(polar_grid([0, partial.radius]))).all()


def test_end_inside_the_first_annulus_still_leaves_a_partial_solution():
    with pytest.raises(fb.ContinuationError, match="fold") as caught:
        fb.solve(manifold("-z + z^2 + w1^2 + w2^2"), radius=4, annuli=2)
    assert caught.value.partial.state([0.4, 0])[0] == pytest.approx(0.2, abs=1e-5)


def test_estimate_sees_a_sharp_resonance_inside_an_annulus():
    problem = manifold("y", "-1.44*z - 1e-3*y + 1e-4*w1", "-v + w1 + z", exo=exosystem("w2", "-w1 - w1^3/4"))
    coarse, accurate = fb.solve(problem, radius=2, annuli=10, order=4), fb.solve(problem, radius=2)
    w = accurate.boundaries(points=20)
    exact = accurate.state(w)
    error = (np.abs(coarse.state(w) - exact).max(axis=(0, 1)) / np.abs(exact).max(axis=(0, 1))).max()
    assert 0.1 < error <= coarse.error_estimate


def test_a_stepper_measures_again_an_unknown_that_was_zero_when_it_last_ran():
    plant = regulator("u - 5*max(x - 0.5, 0)", "max(x - 0.5, 0) - y", error="x - w1", exo=exosystem("w2", "-w1"))
    setup = prepare(plant.model)
    coarse, fine = (core.Stepper(setup.system, setup.frame, nodes, 1, 0, core.Patches.ONE_SIDED) for nodes in (64, 144))
    inside = coarse.step(solve_disc(setup, 1, 0.4)[0], 0.4, 1, 1e-6, 0, None)
    assert fine.step(inside, 0.45, 1, 1e-6, 0, None).status == core.Status.SOLVED
    beyond = coarse.step(inside, 0.54, 1, 1e-6, 0, None)
    assert fine.step(beyond, 0.58, 1, 1e-6, 0, None).status == core.Status.SOLVED
