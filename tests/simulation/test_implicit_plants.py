"""Controllers and continuous runs on plants with mass matrices, against the same plants written explicitly."""

from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import pytest
from plants import CIRCLE, plant

import fbifast as fb
from fbifast.simulation.closed_loop import ClosedLoop

TIMES = np.linspace(0, 2, 5)


@pytest.fixture(scope="module")
def index_one():
    """x3 = u + x1/2 − x1³, and so x2' = (u − x1/2 − x1³) / (2 + cos x1)."""
    dynamics = ["x2", "x3 - x1", "u + x1/2 - x1^3 - x3"]
    return fb.solve(plant(dynamics, ["x1 - w1"], mass_matrix=[1, "2 + cos(x1)", 0]), radius=0.8)


def test_a_weight_on_an_algebraic_state_is_a_cross_term(index_one):
    q, mix = np.diag([1.0, 2, 3]), np.array([[1, 0, 0], [0, 1, 0], [0.5, 0, 1]])
    joint = mix.T @ q @ mix
    expected = control.lqr([[0, 1], [-1 / 6, 0]], [[0], [1 / 3]], joint[:2, :2], 1 + joint[2, 2], joint[:2, 2:])[0]
    np.testing.assert_allclose(fb.Controller.lqr(index_one, Q=q).gain, np.append(-expected, 0)[None], rtol=1e-7)


@pytest.mark.parametrize("method", ["DOP853", "LSODA"])
def test_an_index_one_plant_runs_as_its_explicit_form(index_one, method):
    explicit = fb.solve(plant(["x2", "(u - x1/2 - x1^3)/(2 + cos(x1))"], ["x1 - w1"]), radius=0.8)
    ours, theirs = fb.Controller(index_one, [-3, -4, 0]), fb.Controller(explicit, [-3, -4])
    assert ours.largest_exponent == pytest.approx(theirs.largest_exponent, rel=1e-6)
    options = {"w0": [0.5, 0], "t_end": 2, "t_eval": TIMES, "method": method}
    run, expected = fb.simulate(ours, x0=[1, 0, 7], **options), fb.simulate(theirs, x0=[1, 0], **options)
    np.testing.assert_allclose(run.x[:, :2], expected.x, atol=1e-7)
    np.testing.assert_allclose(run.x[:, 2], run.u[:, 0] + run.x[:, 0] / 2 - run.x[:, 0] ** 3, atol=1e-10)


def test_the_jacobian_of_a_scheduled_implicit_loop_matches_differences(index_one):
    loop = ClosedLoop(fb.Controller.lqr(index_one, scheduled=True), index_one.problem.model)
    y = np.array([0.1, -0.2, 0.3, 0.4, 0.5])
    differences = [(loop.rates(0, y + step) - loop.rates(0, y - step)) / 2e-5 for step in 1e-5 * np.eye(5)]
    np.testing.assert_allclose(loop.jacobian(0, y), np.transpose(differences), atol=1e-5)


def test_feedback_of_an_algebraic_state_and_a_higher_index_are_refused(index_one):
    with pytest.raises(fb.ProblemError, match="feeds back x3, which algebraic equations determine"):
        fb.Controller(index_one, [-3, -4, 0.1])
    dynamics = ["u - a + force", "-b - force", "a - b"]
    tied = fb.RegulatorProblem(["a", "b", "force"], ["u"], dynamics, ["a - w1"], CIRCLE, mass_matrix=[1, 1, 0])
    with pytest.raises(fb.ProblemError, match="index is above one"):
        fb.Controller.lqr(fb.solve(tied, radius=1))


def test_stiff_runs_may_share_threads():
    ctrl = fb.Controller(fb.solve(plant(["x2", "1e5*(u - x2)"], ["x1 - w1"]), radius=1), [-1, 0])

    def final_error(start):
        return fb.simulate(ctrl, x0=[start, 0], w0=[0, 0], t_end=1, rtol=1e-6).error[-1, 0]

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_allclose(list(pool.map(final_error, [1, 2, 3, 4])), np.arange(1, 5) / np.e, rtol=1e-4)
