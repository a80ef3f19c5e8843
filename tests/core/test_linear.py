"""Large systems, on which the core picks between GMRES and its two banded orderings."""

import numpy as np
import pytest
from simple import DUFFING, exosystem, polar_grid

import fbifast as fb
from fbifast.kernel import meshes
from fbifast.solver.patchy.preparation import prepare


def around_sines(coupling, gain="1", exo=None):
    """A problem whose solution is z_i = sin(a_i·w1), with linear part `coupling`; `gain` varies along the orbit."""
    count, exo = len(coupling), exo or exosystem()
    slopes = np.linspace(0.5, 1.5, count).round(3)
    d = [f"(z{i} - sin({a}*w1))" for i, a in enumerate(slopes)]
    rows = [
        f"{a}*cos({a}*w1)*({exo.dynamics[0]}) - {d[i]}^3 + ({gain})*("
        + " + ".join(f"({coupling[i, j]})*{d[j]}" for j in np.flatnonzero(coupling[i]))
        + ")"
        for i, a in enumerate(slopes)
    ]
    problem = fb.CenterManifoldProblem(states=[f"z{i}" for i in range(count)], dynamics=rows, exosystem=exo)
    return problem, lambda w: np.sin(slopes * w[..., :1])


def rod(count):
    return 40 * (np.eye(count, k=1) + np.eye(count, k=-1)) - 81 * np.eye(count)


def dense(count):
    rng = np.random.default_rng(1)
    return (np.diag(rng.choice([-3, 3], count)) + rng.normal(size=(count, count)) / np.sqrt(count)).round(2)


def error(problem, exact, **options):
    w = polar_grid(np.linspace(0, 1, 14), 31)
    return np.abs(fb.solve(problem, radius=1, **options).state(w) - exact(w)).max()


SHUFFLE = np.random.default_rng(0).permutation(60)
COUPLINGS = {"rod": rod(60), "shuffled rod": rod(60)[np.ix_(SHUFFLE, SHUFFLE)], "dense": dense(20)}


@pytest.mark.parametrize("name", COUPLINGS)
def test_iterative_and_direct_solves_both_meet_the_tolerance(name, monkeypatch):
    problem, exact = around_sines(COUPLINGS[name], "1 + w1/2", DUFFING)
    system, program = prepare(problem.model).system, problem.model.program
    assert system.bandwidth == (19 if name == "dense" else 1)
    plan = meshes.plan
    assert plan(system, program, 128, 10).iterations > 0
    assert error(problem, exact, tol=1e-10, nodes=128) < 1e-10
    monkeypatch.setattr(meshes, "plan", lambda *arguments, direct: plan(*arguments, direct=True))
    assert error(problem, exact, tol=1e-10) < 1e-10


@pytest.mark.parametrize("nodes", [127, 130, 135, 154])
def test_any_number_of_nodes_works_with_the_fourier_preconditioner(nodes):
    assert error(*around_sines(dense(20)), annuli=3, order=12, nodes=nodes) < 1e-10


def test_large_prime_mesh_is_rounded_up():
    problem, _ = around_sines(dense(3))
    assert fb.solve(problem, radius=1, annuli=1, nodes=1009).patches[0].nodes == 1010


def test_direct_solve_takes_over_where_the_averaged_jacobian_is_useless(caplog):
    problem, exact = around_sines(rod(30), "exp(7*w1)")
    with caplog.at_level("DEBUG", "fbifast"):
        assert error(problem, exact, tol=1e-9, nodes=128) < 1e-9
    assert "GMRES stalled" in caplog.text


def plate(side):
    line = 10 * (np.eye(side, k=1) + np.eye(side, k=-1)) - 20.5 * np.eye(side)
    return np.kron(line, np.eye(side)) + np.kron(np.eye(side), line)


def test_a_grid_is_factored_in_an_order_with_less_fill_than_its_band():
    problem, exact = around_sines(plate(12), "1 + w1^2/2")
    system = prepare(problem.model).system
    assert system.factor_entries < 0.7 * system.unknowns * (2 * system.bandwidth + 1)
    assert error(problem, exact, tol=1e-9) < 1e-9


def test_poles_on_two_harmonics_leave_each_a_pivot():
    # One mode's pivot vanishes on harmonic 1 and the other's on harmonic 3, which are factored side by side.
    plant = fb.RegulatorProblem(
        states=["p", "v", "q", "s"],
        inputs=["u"],
        dynamics=["v", "-p + u", "s", "-9*q + u"],
        errors=["p + 2*q + v - w1 - w1^3 - w1^5"],
        exosystem=exosystem(),
    )
    w = polar_grid([0.5, 1.0])
    for solution in (fb.solve(plant, radius=1, tol=1e-10), fb.taylor(plant, degree=7)):
        assert np.abs(solution.residual(w)).max() < 1e-8
