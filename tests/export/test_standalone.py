"""A problem survives being stored as data."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fbifast as fb
from fbifast.codegen.emit import emit
from fbifast.export.standalone import freeze, thaw

AWKWARD = fb.CenterManifoldProblem(
    states=["θ", "lambda"],
    dynamics=["-θ + (2 + w1)^μ*atan2(w2, 2)", "sqrt(k)*lambda + log(1 + θ^2)/k"],
    exosystem=fb.Exosystem(["w1", "w2"], ["k*w2", "-sin(w1)"]),
    parameters={"μ": 2, "k": 3},
)


def stored(problem):
    return thaw(json.loads(json.dumps(freeze(problem))))


@pytest.mark.parametrize("name", fb.examples.EXAMPLES)
def test_the_stored_program_prints_the_same_kernel(name):
    problem = fb.examples.EXAMPLES[name].problem()
    built = stored(problem)
    assert emit(built.model.program) == emit(problem.model.program)
    assert built.to_dict() == problem.to_dict()


@given(power=st.floats(-4, 4) | st.integers(0, 5), k=st.floats(0.1, 10))
def test_parameters_act_as_in_the_original(power, k):
    values = {"k": k, "\N{MICRO SIGN}": power}
    point = np.array([0.3, -0.2]), np.array([0.5, 0.7])
    built, original = stored(AWKWARD).with_parameters(values), AWKWARD.with_parameters(values)
    np.testing.assert_array_equal(built.model.evaluate(*point), original.model.evaluate(*point))
    assert built.to_dict() == original.to_dict()
