"""Objects that version 0.1 pickled still load, and still work."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest

import fbifast as fb

W = [0.3, 0.2]


@pytest.fixture(scope="module")
def old():
    return pickle.loads(gzip.decompress((Path(__file__).parent / "data" / "release_0_1.pickle.gz").read_bytes()))


def test_every_object_prints_and_pickles_again(old):
    for item in old.values():
        assert repr(pickle.loads(pickle.dumps(item))) == repr(item)


def test_problems_are_equal_to_new_ones(old):
    problem = fb.examples.cart_pendulum()
    assert old["problem"] == old["solution"].problem == problem
    assert old["exosystem"] == problem.exosystem


def test_solutions_give_the_same_values(old):
    np.testing.assert_allclose(old["solution"].state(W), old["values"]["state"], rtol=1e-13)
    np.testing.assert_allclose(old["polynomial"].state(W), old["values"]["polynomial"], rtol=1e-13)
    assert old["solution"].patches[0] == old["patch"]
    assert old["error"].partial.radius == old["error"].radius
    np.testing.assert_allclose(old["response"](0.0), [0.5], rtol=1e-8)


def test_a_controller_controls_and_simulates_as_it_did(old):
    controller, run = old["controller"], old["simulation"]
    np.testing.assert_allclose(controller([0.1, 0, 0, 0], W), old["values"]["control"], rtol=1e-13)
    again = fb.simulate(controller, x0=run.x[0], w0=run.w[0], t_end=1, t_eval=run.t)
    np.testing.assert_allclose(again.x, run.x, atol=1e-8)


def test_reports_keep_their_contents(old):
    assert old["analysis"].relative_degree == old["normal_form"].relative_degree == (2,)
    np.testing.assert_allclose(old["floquet"].exponents, old["solution"].floquet().exponents, rtol=1e-7)
