"""Spellings that would be misread, or that users reach for, get a warning or a hint that leads to the right one."""

import math
import pickle

import pytest
import sympy
from plants import CIRCLE

import fbifast as fb
from fbifast.problem import Problem

FILE = """\
[exosystem]
w1 = "w2"
w2 = "-w1"
[plant]
inputs = ["u"]
errors = ["x - w1"]
[plant.dynamics]
x = "u - x"
"""
DATA = {"states": ["x"], "inputs": ["u"], "dynamics": ["u - x"], "errors": ["x - w1"]}
DRIVER = {"states": ["w1", "w2"], "dynamics": ["w2", "-w1"]}


def lag(**changes):
    return fb.RegulatorProblem(**{**DATA, "exosystem": CIRCLE, **changes})


@pytest.fixture
def read(tmp_path):
    def read(old, new):
        (path := tmp_path / "model.toml").write_text(FILE.replace(old, new), encoding="utf-8")
        return fb.read_problem(path)

    return read


@pytest.mark.parametrize(
    ("changes", "place"),
    [
        ({"dynamics": ["E*u - x"]}, "dynamics of x"),
        ({"dynamics": ["u - x^E"]}, "dynamics of x"),
        ({"dynamics": ["u - E^(E*x)"]}, "dynamics of x"),
        ({"dynamics": ["u - (2*E)^x"]}, "dynamics of x"),
        ({"errors": ["x - E"]}, r"errors\[0\]"),
        ({"definitions": {"k": "E*x"}}, "definition of k"),
        ({"mass_matrix": ["E"]}, "mass_matrix, row of x, column of x"),
        ({"parameters": {"k": "3*E/2"}}, "parameters: value of k"),
        ({"equilibrium": {"x": "E"}}, "equilibrium: value of x"),
        ({"exosystem": fb.Exosystem(**DRIVER, parameters={"k": "E"})}, "parameters: value of k"),
        ({"exosystem": fb.Exosystem.from_signals({"w1": "E*sin(t)"})}, "signal w1"),
    ],
)
def test_an_undeclared_e_is_warned_of_once_at_the_callers_line(changes, place):
    with pytest.warns(fb.FBIWarning, match=f"^{place}: E is not declared") as caught:
        problem = lag(**changes)
    assert [warning.filename for warning in caught] == [__file__]
    assert pickle.loads(pickle.dumps(problem)) == Problem.from_dict(problem.to_dict()) == problem


@pytest.mark.parametrize("rate", ["E^x", "E**-x", "(E)^(2*x)", "E²", "1E2", sympy.E * sympy.Symbol("x")])
def test_a_power_of_e_and_sympys_own_constant_are_quiet(rate):
    assert sympy.Symbol("E") not in lag(dynamics=[rate]).dynamics[0].free_symbols


def test_an_undeclared_e_is_warned_of_wherever_it_is_typed(read):
    with pytest.warns(fb.FBIWarning, match=r"model\.toml, dynamics of x: E is not declared"):
        read("u - x", "E*u - x")
    with pytest.warns(fb.FBIWarning, match="dynamics of x: E"):
        Problem.from_dict({**DATA, "dynamics": ["E*u"], "exosystem": DRIVER})
    with pytest.warns(fb.FBIWarning, match="value of k: E"):
        assert lag(parameters={"k": 1}).with_parameters(k="E").parameters["k"] == math.e
    assert read("u - x", 'E*u - x"\n[parameters]\nE = "12').parameters == {"E": 12}


def test_outputs_lead_to_errors(read):
    renamed = {"outputs" if key == "errors" else key: value for key, value in DATA.items()}
    for attempt in (
        lambda: read("errors", "outputs"),
        lambda: read('x = "u - x"', 'x = "u - x"\noutputs = ["x"]'),
        lambda: Problem.from_dict({**renamed, "exosystem": DRIVER}),
        lambda: fb.RegulatorProblem(**renamed, exosystem=CIRCLE),
    ):
        with pytest.raises(fb.ProblemError, match="Did you mean 'errors'"):
            attempt()


@pytest.mark.parametrize("key", ["dx/dt", "x'", "x’", "d x / dt", "d(x)/dt", "d/dt x", "der(x)", "x'(t)"])
def test_a_key_written_as_a_derivative_leads_to_the_states_name(read, key):
    hint = "is a derivative. Write the state's own name, 'x'"
    for spelling in (key, f'"{key}"'):
        with pytest.raises(fb.ProblemError, match=f"line 8: .*{hint}"):
            read("x = ", f"{spelling} = ")
    with pytest.raises(fb.ProblemError, match=hint):
        lag(states=[key])
    with pytest.raises(fb.ProblemError, match=hint):
        Problem.from_dict({**DATA, "states": [key], "exosystem": DRIVER})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("w1 = ", "w1' = ", "line 2: .*own name, 'w1'"),
        ("x = ", "x'' = ", "line 8: .*higher derivative"),
        ("x = ", "d2x/dt2 = ", "line 8: .*higher derivative"),
        *[("x = ", f"{key} = ", f"If {key} is meant as the derivative of x") for key in ("dx", "x_dot", "dxdt", "ẋ")],
    ],
)
def test_other_spellings_of_derivatives_get_their_hints(read, old, new, message):
    with pytest.raises(fb.ProblemError, match=message):
        read(old, new)
