import numpy as np
import pytest
from manufactured import CASES, random_case
from reference import reference
from simple import DUFFING, exosystem, manifold, polar_grid

import fbifast as fb
from fbifast import examples
from fbifast.solver.patchy.adaptive import AdaptiveMarch
from fbifast.solver.patchy.diagnosis import Trouble

TOLERANCES = (1e-4, 1e-7, 1e-10)
ROUNDING = 1e-13


def check(case, tol):
    solution = case.solve(tol=tol)
    error = case.error(solution)
    assert error <= tol
    assert error <= solution.error_estimate <= 100 * max(error, ROUNDING)


@pytest.mark.parametrize("tol", TOLERANCES)
@pytest.mark.parametrize("name", CASES)
def test_error_is_within_tol_and_well_estimated(name, tol):
    check(CASES[name], tol)


@pytest.mark.parametrize("seed", range(15))
def test_random_problems_meet_tol(seed):
    case = random_case(seed)
    for tol in TOLERANCES:
        check(case, tol)


@pytest.mark.parametrize("name", ["egg_carton", "volcano"])
def test_closed_form_examples_reach_1e_11(name):
    example = examples.EXAMPLES[name]
    w = polar_grid(np.linspace(0, example.radius, 301), 173)
    exact = example.exact(w)
    error = np.abs(fb.solve(example.problem(), radius=example.radius, tol=1e-11).state(w) - exact)
    assert (error.max(axis=(0, 1)) <= 1e-11 * np.abs(exact).max(axis=(0, 1))).all()


@pytest.mark.parametrize(("name", "tol"), [("pendulum_zero_dynamics", 1e-11), ("cart_pendulum", 1e-9)])
def test_pendulums_reach_their_tolerances(name, tol):
    problem, radius, w, values = reference(name)
    solution = fb.solve(problem, radius=radius, tol=tol)
    error = np.abs(np.hstack([solution.state(w), solution.input(w)]) - values)
    assert (error.max(axis=0) <= tol * np.abs(values).max(axis=0)).all()


def test_values_and_slopes_are_continuous_across_seams_even_at_a_loose_tolerance():
    solution = CASES["front"].solve(tol=1e-2)
    seams = solution.boundaries(points=77)[:-1]
    assert len({patch.nodes for patch in solution.patches}) > 1
    inside, outside = seams * (1 - 1e-13), seams * (1 + 1e-13)
    assert np.abs(solution.state(inside) - solution.state(outside)).max() < 1e-11
    assert np.abs(solution.jacobian(inside) - solution.jacobian(outside)).max() < 1e-9


def test_units_do_not_change_the_patches():
    plain, scaled = (CASES[name].solve(tol=1e-7) for name in ("badly scaled", "fast"))
    assert [(p.radius, p.nodes) for p in plain.patches] == [(p.radius, p.nodes) for p in scaled.patches]


def test_operator_that_changes_a_lot_within_a_patch_does_not_fool_the_estimate():
    rate, exact = "(1 + 1e5*(w1^2 + w2^2)^4)", "sin(9*(w1^2 + w2^2))"
    solution = fb.solve(manifold(f"-{rate}*(z - {exact})"), radius=1, tol=1e-6)
    w = polar_grid(np.linspace(0, 1, 500), 5)
    error = np.abs(solution.state(w)[..., 0] - np.sin(9 * (w**2).sum(axis=-1))).max()
    assert error <= solution.error_estimate <= 1e-6


def test_constant_components_are_held_to_rounding():
    problem = manifold("-z + sin(w1) + w2*cos(w1)", "-y + z - sin(w1)", "2 - v + y", exo=DUFFING)
    solution = fb.solve(problem, radius=1.5, tol=1e-5)
    assert np.abs(solution.state(polar_grid(np.linspace(0, 1.5, 40)))[..., 1:] - [0, 2]).max() < 1e-13
    assert solution.error_estimate < 1e-5


def test_problem_that_is_not_forced_has_the_constant_solution():
    solution = fb.solve(manifold("-z + z*w1"), radius=1)
    assert (solution.state(polar_grid([0, 0.5, 1])) == 0).all()
    assert solution.error_estimate == 0


@pytest.mark.parametrize("name", ["duffing", "steered"])
def test_tolerance_past_rounding_warns_with_the_accuracy_reached(name):
    with pytest.warns(fb.AccuracyWarning, match="accuracy reached is") as caught:
        solution = CASES[name].solve(tol=1e-17)
    assert f"{solution.error_estimate:.1e}" in str(caught[0].message)
    assert CASES[name].error(solution) <= solution.error_estimate < 1e-10


def test_input_drowned_in_rounding_is_not_taken_for_a_constant():
    states = [f"x{i}" for i in range(24)]
    chain = fb.RegulatorProblem(
        states=states, inputs=["u"], dynamics=[*states[1:], "u"], errors=["x0 - w1"], exosystem=exosystem()
    )
    with pytest.warns(fb.AccuracyWarning):
        solution = fb.solve(chain, radius=1)
    w = polar_grid([1.0])
    assert solution.error_estimate >= min(1, np.abs(solution.input(w)[..., 0] - w[..., 0]).max())


def test_imaginary_eigenvalues_off_the_harmonics_are_solved_with_a_warning():
    with pytest.warns(fb.UniquenessWarning, match="1.5i"):
        solution = fb.solve(manifold("y", "-2.25*z + w1"), radius=2)
    np.testing.assert_allclose(solution.state([1.0, 0.5]), [0.8, -0.4], atol=1e-12)


@pytest.mark.parametrize("radius", [1e-9, 1e9])
def test_extreme_radius(radius):
    solution = fb.solve(manifold("-z + w1^2 - 2*w1*w2"), radius=radius)
    assert solution.state([radius / 2, radius / 3])[0] == pytest.approx(radius**2 / 4, rel=1e-8)


def test_order_and_nodes_bound_the_choices():
    solution = CASES["duffing"].solve(tol=1e-6, order=3, nodes=100)
    assert all(patch.order <= 3 and patch.nodes >= 100 and patch.newton_steps for patch in solution.patches)
    assert CASES["duffing"].error(solution) <= 1e-6


@pytest.mark.parametrize("tol", [1e-9, 1e-10])
def test_tolerance_out_of_reach_does_no_worse_than_a_looser_one(tol):
    crane = fb.RegulatorProblem(
        states=["x", "v", "a", "b"],
        inputs=["u"],
        dynamics=["v", "u", "b", "-9.81*sin(a) - u*cos(a)"],
        errors=["x + sin(a) - w1"],
        exosystem=exosystem(),
    )
    with pytest.warns(fb.AccuracyWarning):
        assert fb.solve(crane, radius=2, tol=tol).error_estimate < 1e-6


def test_unexplained_stall_is_tried_again_with_a_looser_tolerance(monkeypatch):
    attempt = AdaptiveMarch._attempt

    def fail_when_tight(march, inner, radius):
        orbit, trouble, excess = attempt(march, inner, radius)
        return orbit, Trouble.NEWTON if march.tol < 1e-6 and radius > 0.5 else trouble, excess

    monkeypatch.setattr(AdaptiveMarch, "_attempt", fail_when_tight)
    assert fb.solve(manifold("-z + w1"), radius=1, tol=1e-9).state([1, 0])[0] == pytest.approx(0.5, rel=1e-9)


@pytest.mark.parametrize("middle", np.linspace(0.17, 0.85, 18))
def test_a_narrow_ring_cannot_hide_in_a_wide_patch(middle):
    problem = manifold("-z + w1 + exp(-((w1^2 + w2^2 - m^2)/(0.026*m))^2)", parameters={"m": middle})
    z = fb.solve(problem, radius=1, tol=1e-7).state([middle, 0])[0]
    assert z == pytest.approx(middle / 2 + 1, abs=2e-7)


def test_tol_is_not_overshot_a_hundredfold_where_the_least_order_and_mesh_will_not_do():
    cases = [CASES[name] for name in ("harmonic", "duffing")]
    overshoots = [tol / case.error(case.solve(tol=tol)) for case in cases for tol in (1e-6, 1e-8, 1e-10)]
    assert np.exp(np.log(overshoots).mean()) < 100
