"""The baselines and the true values are accurate, so that timing against them means something."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from . import workloads
from .baselines import BaselineError, BvpBaseline, FourierBaseline, error, truth
from .baselines.accuracy import orbit_values
from .baselines.baseline import make_model
from .baselines.settings import CASES
from .baselines.tuning import measure_error, search, tune

REFERENCE = Path(__file__).parents[1] / "tests" / "data" / "pendulum_zero_dynamics.json"
SMALL = [workloads.rod(8), workloads.rod(12, shuffled=True), workloads.chain(3), workloads.dense(5, 1)]


@pytest.fixture(scope="module")
def reference():
    points = json.loads(REFERENCE.read_text())["points"]
    return np.array([p["w"] for p in points]), np.array([p["values"] for p in points])


def test_true_orbits_match_the_reference_data(reference):
    for w, values in list(zip(*reference, strict=True))[::10]:
        assert orbit_values(workloads.pendulum(), w, np.zeros(1))[1][0] == pytest.approx(values, abs=1e-12)


def test_true_orbits_match_a_closed_form():
    w, values = orbit_values(workloads.egg_carton(), np.array([0.3, 0.2]), np.linspace(0, 6, 9))
    assert values == pytest.approx(workloads.egg_carton().exact(w), abs=1e-12)


def test_the_chain_tracks_and_a_shuffled_rod_is_the_same_rod():
    chain = truth(workloads.chain(3))
    assert chain.state[..., 1] == pytest.approx(chain.w[..., 0], abs=1e-13)
    shuffled = workloads.rod(12, shuffled=True)
    order = [int(name[1:]) - 1 for name in shuffled.matrices.states]
    assert order != sorted(order)
    assert truth(shuffled).state == pytest.approx(truth(workloads.rod(12)).state[..., order], abs=1e-12)


def test_the_rod_is_the_stated_equation():
    z1, z2, z3, w1 = sympy.symbols("z1 z2 z3 w1")
    z = [w1, z1, z2, z3, 0]
    for i, row in enumerate(workloads.rod(3).problem().dynamics, start=1):
        stated = 16 * (z[i - 1] - 2 * z[i] + z[i + 1]) / 10 - z[i] - z[i] ** 3
        assert max(map(abs, sympy.Poly(row - stated, z1, z2, z3, w1).coeffs())) < 1e-14


@pytest.mark.parametrize("workload", SMALL, ids=lambda workload: workload.name)
def test_matrices_and_text_are_the_same_problem(workload):
    problem, model = workload.problem(), make_model(workload)
    unknowns = sympy.symbols([*problem.states, *problem.inputs])
    symbols = [*unknowns, *sympy.symbols(list(problem.exosystem.states))]
    point = np.random.default_rng(0).uniform(-1, 1, (len(symbols), 1))
    rows = sympy.Matrix([*problem.dynamics, *problem.errors])
    field, jacobian = sympy.lambdify(symbols, [rows, rows.jacobian(unknowns)])(*point[:, 0])
    assert model.field(point[:-2], point[-2:]) == pytest.approx(field, abs=1e-12)
    jacobian[model.rows, model.columns] -= model.jacobian(point[:-2], point[-2:])[:, 0]
    assert np.abs(jacobian).max() < 1e-12
    assert [s.as_expr() for s in model.exosystem] == list(problem.exosystem.dynamics)


@pytest.mark.parametrize(
    ("workload", "annuli", "order", "expected"),
    [
        (workloads.pendulum(), 40, 2, 1.8e-5),
        (workloads.pendulum(), 40, 4, 4.6e-9),
        (workloads.egg_carton(), 10, 2, 2.9e-2),
        (workloads.volcano(), 60, 1, 6.9e-3),
    ],
)
def test_both_baselines_have_the_truncation_error_of_the_method(workload, annuli, order, expected):
    shared = {"annuli": annuli, "order": order, "nodes": 81}
    for solution in (
        FourierBaseline(workload).solve(**shared),
        BvpBaseline(workload).solve(**shared, tol=1e-4, mesh=1000 if expected < 1e-8 else 200),
    ):
        measured = error(workload, solution.state, annuli=annuli, relative=False)
        assert measured == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("workload", SMALL, ids=lambda workload: workload.name)
def test_matrix_recurrences_converge_at_high_order(workload):
    assert measure_error(FourierBaseline(workload), {"annuli": 7, "order": 14, "nodes": 51}) < 1e-10


@pytest.mark.parametrize("workload", [workloads.pendulum(), workloads.egg_carton()], ids=lambda w: w.name)
def test_symbolic_expansion_and_recurrences_agree(workload):
    symbolic, recurrent = (
        FourierBaseline(workload, symbolic_order=order).solve(annuli=20, order=3, nodes=41).coefficients
        for order in (3, None)
    )
    assert symbolic == pytest.approx(recurrent, abs=1e-10)


@settings(derandomize=True, deadline=None, max_examples=5)
@given(n=st.integers(1, 6), seed=st.integers(0, 99))
def test_the_baselines_agree_on_random_systems(n, seed):
    workload, shared = workloads.dense(n, seed), {"annuli": 4, "order": 3, "nodes": 61}
    collocated = FourierBaseline(workload).solve(**shared).coefficients
    assert BvpBaseline(workload).solve(**shared, tol=1e-7).coefficients == pytest.approx(collocated, abs=1e-7)


@pytest.mark.parametrize("method", ["bvp", "fourier"])
@pytest.mark.parametrize("name", ["pendulum_order_4", "pendulum", "egg_carton", "volcano"])
def test_recorded_settings_reach_their_target(name, method):
    assert measure_error(*CASES[name].prepare(method)) <= CASES[name].target


def test_chosen_patches_are_those_of_the_whole_solution():
    baseline, shared = FourierBaseline(workloads.pendulum()), {"annuli": 40, "order": 4, "nodes": 65}
    whole = baseline.solve(**shared)
    part = baseline.solve(**shared, patches=range(30, 33), guess=whole.state)
    assert part.coefficients == pytest.approx(whole.coefficients[30:33], abs=1e-10)
    assert error(baseline.workload, part.state, annuli=40, patches=range(30, 33)) < 1e-8
    assert error(baseline.workload, part.state, annuli=40) > 1e-4


def test_error_scales_each_component_by_its_own_size_and_does_not_skip_nan():
    workload = workloads.egg_carton()
    assert error(workload, lambda w: workload.exact(w) + np.array([0.1, 0, 0])) == pytest.approx(0.02, 1e-3)
    assert error(workload, lambda w: workload.exact(w) * np.array([1, np.nan, 1])) == np.inf


def test_tuning_stops_at_the_fewest_nodes_that_reach_the_target():
    baseline = FourierBaseline(workloads.rod(8))
    best = search(baseline, target=1e-6, orders=[8], nodes=31)[0]
    assert best.error <= 1e-6 < measure_error(baseline, best.settings | {"nodes": best.settings["nodes"] - 2})
    assert tune(FourierBaseline(workloads.rod(2)), target=1e-6, annuli=1, order=1) is None


def test_a_request_that_cannot_be_met_is_refused():
    with pytest.raises(ValueError, match="algebraic rows"):
        BvpBaseline(workloads.chain(3)).solve(annuli=2, order=2, nodes=21, tol=1e-3)
    with pytest.raises(ValueError, match="odd"):
        FourierBaseline(workloads.rod(8)).solve(annuli=2, order=2, nodes=20)
    with pytest.raises(BaselineError, match="solve_bvp failed"):
        BvpBaseline(workloads.rod(1)).solve(annuli=1, order=1, nodes=21, tol=1e-13)
