import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy
from plants import CIRCLE

from fbifast.checks import limits
from fbifast.errors import FBIWarning, ProblemError
from fbifast.examples import cart_pendulum
from fbifast.problem.exosystem import Exosystem
from fbifast.problem.problem import CenterManifoldProblem, Problem, RegulatorProblem

x, u, w1, w2, k = sympy.symbols("x u w1 w2 k")


def lag(**changes):
    parts = {"states": ["x"], "inputs": ["u"], "dynamics": ["-k*x + u"], "errors": ["x - w1"]}
    return RegulatorProblem(**{**parts, "exosystem": CIRCLE, "parameters": {"k": 2}, **changes})


@pytest.mark.parametrize("pack", [list, tuple, np.array, sympy.Matrix, sympy.Array, iter, lambda items: items[0]])
def test_sympy_objects_in_any_container_equal_strings(pack):
    real_x, positive_k = sympy.Symbol("x", real=True), sympy.Symbol("k", positive=True)
    problem = lag(
        states=pack([real_x]),
        inputs=pack([u]),
        dynamics=pack([u - positive_k * real_x]),
        errors=pack([x - w1]),
        parameters={k: sympy.Integer(2)},
    )
    assert problem == lag()
    assert hash(problem) == hash(lag())


def test_functions_of_time_are_states():
    position = sympy.Function("x")(sympy.Symbol("t"))
    assert lag(states=[position], dynamics=[u - k * position]) == lag()


def test_names_have_one_spelling():
    problem = lag(dynamics=["-\u03bc*x + u + w₂"], parameters={"\u00b5": "1/3"})
    assert problem.dynamics == (u + w2 - sympy.Symbol("\u03bc") * x,)
    assert problem.parameters == {"\u03bc": 1 / 3}


def test_a_problems_parameter_hides_a_constant_in_its_exosystem():
    exosystem = Exosystem(["w1", "w2"], ["E*w2", -sympy.pi * w1])
    problem = lag(exosystem=exosystem, parameters={"k": 1, "E": 3, "pi": 4})
    assert problem.exosystem.dynamics == (sympy.Symbol("E") * w2, -np.pi * w1)
    with pytest.warns(FBIWarning, match="exosystem's dynamics of w1: E is not declared"):
        assert lag(exosystem=exosystem).exosystem.dynamics == (sympy.E * w2, -sympy.pi * w1)
    assert problem.with_parameters(k="2*E").parameters["k"] == 6


def test_an_exosystems_parameters_are_defaults():
    exosystem = Exosystem(["w1", "w2"], ["w2", "-a*w1"], parameters={"a": 4})
    assert lag(exosystem=exosystem).parameters == {"k": 2, "a": 4}
    assert lag(exosystem=exosystem, parameters={"k": 2, "a": 9}).parameters["a"] == 9
    assert lag(exosystem=exosystem).with_parameters(a=1).exosystem.parameters == {"a": 1}


def test_an_equilibrium_guess_may_use_parameters():
    assert lag(equilibrium={x: "pi", "u": "k*pi"}).equilibrium == {"x": np.pi, "u": 2 * np.pi}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": ["-kk*x"]}, "dynamics of x: undeclared symbol 'kk'"),
        ({"dynamics": [sympy.Symbol("E") * x]}, "undeclared symbol 'E'"),
        ({"dynamics": ["x", "u"]}, "2 expressions for 1 state"),
        ({"dynamics": [None]}, "not None"),
        ({"dynamics": sympy.eye(2)}, "one row or one column"),
        ({"dynamics": [sympy.floor(x)]}, "floor may depend only on .* depends on x"),
        ({"dynamics": ["mod(k*w1, 2)"]}, "mod may depend only on .* depends on w1"),
        ({"dynamics": [sympy.Piecewise((x, x > 0))]}, r"End it with \(value, True\)"),
        ({"dynamics": [sympy.Piecewise((x, sympy.Eq(u, 0)), (1, True))]}, "Equality cannot be a condition"),
        ({"dynamics": [sympy.erf(x)]}, "unknown function 'erf'"),
        ({"dynamics": [sympy.Function("sin")(x)]}, "no definition"),
        ({"dynamics": [sympy.Integral(x, sympy.Symbol("s"))]}, "Integral cannot stand here"),
        ({"dynamics": [sympy.Eq(x, u)]}, "Equality"),
        ({"dynamics": [sympy.I * x]}, "not a finite real"),
        ({"dynamics": [sympy.oo * x]}, "not a finite real"),
        ({"dynamics": [sympy.Integer(10) ** 5000 * x]}, "double precision"),
        ({"errors": ["x", "u"]}, r"1 input \(u\) but 2 errors"),
        ({"errors": ["y"]}, r"errors\[0\]: undeclared"),
        ({"inputs": [], "errors": [], "dynamics": ["-x"]}, "CenterManifoldProblem"),
        ({"states": []}, "at least one state"),
        ({"states": ["x", "x"]}, "duplicate name 'x'"),
        ({"states": {"x", "y"}}, "in order"),
        ({"states": ["x²"]}, "superscript"),
        ({"states": [sympy.Symbol("x_{1}")]}, "not a valid name.*'x_1'"),
        ({"states": ["x"] * (limits.MAX_STATES + 1)}, "past the limit"),
        ({"inputs": ["w1"]}, "'w1' is both an input and an exosystem state"),
        ({"parameters": {"k": 1, "x": 2}}, "'x' is both a state and a parameter"),
        ({"parameters": {"k": np.nan}}, "value of k: nan is not a finite"),
        ({"parameters": {"k": 1j}}, "real number"),
        ({"parameters": {"k": True}}, "real number"),
        ({"parameters": {"k": "2*x"}}, "value of k: undeclared symbol 'x'"),
        ({"parameters": [2]}, "must map names"),
        ({"equilibrium": {"x1": 1}}, "'x1' is not a state or an input. Did you mean 'x'"),
        ({"exosystem": ["w2", "-w1"]}, "must be an Exosystem"),
        ({"exosystem": Exosystem(["w1", "w2"], ["w2", "x - w1"])}, "depend on the plant's x"),
        ({"exosystem": Exosystem(["w1", "w2"], ["w2", "-a*w1"])}, "of w2: undeclared symbol 'a'"),
    ],
)
def test_a_malformed_problem_is_explained(changes, message):
    with pytest.raises(ProblemError, match=message):
        lag(**changes)


def test_an_exosystem_may_have_any_number_of_states():
    problem = lag(exosystem=Exosystem(["w1", "w2", "c"], ["c*w2", "-c*w1", 0]), errors=["x - w1 - c"])
    rows, field = problem.model.evaluate(np.array([1.0, 5.0]), np.array([0.5, 0.25, 2.0]))
    assert (rows.tolist(), field.tolist()) == ([3, -1.5], [0.5, -1, 0])
    assert pickle.loads(pickle.dumps(problem)) == problem


def test_a_problem_is_immutable():
    problem = lag()
    with pytest.raises(AttributeError):
        problem.states = ("y",)
    with pytest.raises(TypeError):
        problem.parameters["k"] = 3


def test_new_parameters_leave_the_original_and_share_its_program():
    problem = cart_pendulum()
    changed = problem.with_parameters({"g": "2*5.5"}, l=0.5)
    assert changed.parameters == {"g": 11, "l": 0.5, "a": 0.25}
    assert problem == cart_pendulum() != changed
    with ThreadPoolExecutor(4) as pool:
        models = list(pool.map(lambda p: p.model, [changed, problem] * 4))
    assert len({id(model) for model in models}) == 2
    assert models[0].program is models[1].program
    assert problem.with_parameters(g=3).model.parameters["g"] == 3
    with pytest.raises(ProblemError, match=r"unknown parameter 'L'\. Did you mean 'l'"):
        problem.with_parameters(L=1)


@pytest.mark.parametrize(
    "problem",
    [
        cart_pendulum().with_parameters(a=0.1),
        CenterManifoldProblem(["λ"], [0], CIRCLE, equilibrium={"w1": 0.1}),
        lag(
            dynamics=[sympy.Float("0.1", 50) * x + sympy.E * sympy.Symbol("E") + sympy.EulerGamma * u / 3**40],
            parameters={"E": 1 / 3},
        ),
    ],
)
def test_saving_reproduces_a_problem_exactly(problem):
    literals = problem.model.program.literals
    saved = json.loads(json.dumps(problem.to_dict()))
    for twin in (Problem.from_dict(saved), pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        assert type(twin) is type(problem)
        assert twin == problem
        assert twin.model.program.literals.tobytes() == literals.tobytes()
    assert pickle.loads(pickle.dumps(problem.exosystem)) == problem.exosystem


def test_a_large_problem_prints_briefly():
    names = [f"z{i}" for i in range(200)]
    problem = CenterManifoldProblem(names, [f"w1 - {name}" for name in names], CIRCLE)
    assert len(repr(problem).splitlines()) < 20
    assert "z199' = w1 - z199" in repr(problem)
    assert "z199&#x27; = w1 - z199" in problem._repr_html_()
