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


def arm():
    """A mass matrix, a definition, a derived parameter and a kink."""
    return fb.RegulatorProblem(
        states=["q", "v"],
        inputs=["tau"],
        parameters={"m": 2, "l": 0.5, "J": "m*l^2"},
        definitions={"drag": "clip(v, -5, 5)/10"},
        mass_matrix=[1, "J*(2 + cos(q))"],
        dynamics=["v", "tau - drag - m*sin(q)"],
        errors=["q - w1"],
        exosystem=fb.Exosystem(["w1", "w2"], ["w2", "-w1"]),
    )


@pytest.mark.parametrize(("changes", "inertia"), [({}, 0.5), ({"m": 4}, 1.0), ({"m": 4, "J": 3}, 3.0)])
def test_a_derived_parameter_follows_the_others_unless_it_is_given(changes, inertia):
    built = stored(arm()).with_parameters(changes)
    assert built.parameters["J"] == inertia
    assert fb.RegulatorProblem.from_dict(built.to_dict()) == arm().with_parameters(changes)
    torque = -inertia * (2 + np.cos(0.5)) * 0.5 + 0.03 + built.parameters["m"] * np.sin(0.5)
    assert fb.solve(built, radius=1).input([0.5, 0.3]) == pytest.approx([torque], abs=1e-7)
