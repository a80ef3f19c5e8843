"""Named expressions, and parameters that are formulas in others."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from plants import CIRCLE

import fbifast as fb
from fbifast.problem import Problem
from fbifast.problem.toml_file import problem_to_toml

z, w1, m, length = sympy.symbols("z w1 m l")
POINT = np.array([0.3]), np.array([0.5, -0.2])


def lag(rate="-z + w1", exosystem=CIRCLE, **options):
    return fb.CenterManifoldProblem(["z"], [rate], exosystem, **options)


def rate_of(problem):
    return problem.model.evaluate(*POINT)[0][0]


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.permutations([("a", "b*c + 1"), ("b", sympy.sin(z) + sympy.Symbol("d")), ("c", "b^2 - w₁"), ("d", 2)]))
def test_definitions_may_come_in_any_order(definitions):
    b = np.sin(0.3) + 2
    assert rate_of(lag("a - c", definitions=dict(definitions))) == pytest.approx((b - 1) * (b * b - 0.5) + 1, rel=1e-15)


def test_sympy_sees_definitions_put_in():
    problem = lag("z*square + force", definitions={"square": "z^2", "force": "w1 - z"})
    assert problem.dynamics == (z**3 + w1 - z,)
    assert problem.definitions == {"square": "z^2", "force": "w1 - z"}


def test_a_long_chain_of_definitions_stays_shared():
    chain = {f"d{i}": f"sin(d{i + 1}) + d{i + 1}*cos(d{i + 1})/2" for i in range(600)}
    problem = lag("d0", definitions={**chain, "d600": "z"})
    value = 0.3
    for _ in chain:
        value = np.sin(value) + value * np.cos(value) / 2
    assert rate_of(problem) == pytest.approx(value, rel=1e-13)


def test_what_sympy_shares_stays_shared():
    tree, value = z, 0.3
    for _ in range(60):
        tree = sympy.Add(sympy.sin(tree, evaluate=False), sympy.cos(tree, evaluate=False), w1, evaluate=False)
        value = np.sin(value) + np.cos(value) + 0.5
    problem = lag(tree, parameters={"_1": 2})
    assert len(json.dumps(problem.to_dict())) < 4000
    assert rate_of(problem) == rate_of(pickle.loads(pickle.dumps(problem))) == pytest.approx(value, rel=1e-13)


def test_a_small_sympy_tree_is_written_in_full():
    repeated = sympy.sin(z + w1**2) + 3 * z
    assert lag(sympy.exp(repeated) * repeated).to_dict().keys() == lag().to_dict().keys()


def test_an_exosystem_may_use_definitions_in_its_own_states():
    exosystem = fb.Exosystem(["w1", "w2"], ["w2", "-spring*w1"])
    problem = lag(exosystem=exosystem, definitions={"spring": "1 + a*w1^2"}, parameters={"a": 4})
    assert problem.model.evaluate(*POINT)[1].tolist() == [-0.2, -1]
    assert lag(exosystem=pickle.loads(pickle.dumps(problem.exosystem))).exosystem == problem.exosystem
    with pytest.raises(fb.ProblemError, match="depend on the plant's z"):
        lag(exosystem=exosystem, definitions={"spring": "1 + z"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"definitions": {"c": "z", "a": "b + c", "b": "sin(a)"}}, "circular.*(a -> b -> a|b -> a -> b)"),
        ({"definitions": {"a": "a + 1"}}, "circular.*a -> a"),
        ({"definitions": {"z": "1"}}, "'z' is both a state and a definition"),
        ({"definitions": {"a": "q"}}, "definition of a: undeclared symbol 'q'"),
        ({"definitions": ["a = 1"]}, "must map names"),
        ({"parameters": {"p": "q", "q": "2*r", "r": "p"}}, "parameters: . is circular.*p -> q"),
        ({"parameters": {"p": "1/q", "q": 0}}, "value of p: division by zero, with q = 0"),
        ({"parameters": {"p": "2*a"}, "definitions": {"a": 1}}, "value of p: undeclared symbol 'a'"),
    ],
)
def test_a_bad_name_is_explained(options, message):
    with pytest.raises(fb.ProblemError, match=message):
        lag(**options)


def test_a_parameter_moves_with_those_that_it_uses():
    problem = lag("-k*z", parameters={"k": "1/J", "J": m * length**2, "m": 2, "l": 0.5})
    heavier = problem.with_parameters(m=4)
    assert problem.parameters == {"k": 2, "J": 0.5, "m": 2, "l": 0.5}
    assert heavier.parameters == {"k": 1, "J": 1, "m": 4, "l": 0.5}
    assert rate_of(heavier) == -0.3
    assert heavier.model.program is problem.model.program


def test_a_value_cuts_a_parameters_link_and_a_formula_makes_one():
    problem = lag(parameters={"J": "2*m", "m": 1})
    assert problem.with_parameters(J=2) != problem
    assert problem.with_parameters(J=5).with_parameters(m=3).parameters["J"] == 5
    assert problem.with_parameters(J=5, m="J/2").with_parameters(J=8).parameters["m"] == 4
    with pytest.raises(fb.ProblemError, match="circular"):
        problem.with_parameters(m="J")


def test_a_parameter_may_choose_between_formulas():
    problem = lag(parameters={"g": "where(R > 0, 1/R, 0)", "R": 4})
    assert [problem.parameters["g"], problem.with_parameters(R=0).parameters["g"]] == [0.25, 0]


def test_an_exosystems_formulas_follow_the_problems_values():
    exosystem = fb.Exosystem(["w1", "w2"], ["om*w2", "-om*w1"], parameters={"om": "2*f", "f": 1})
    problem = lag(exosystem=exosystem, parameters={"T": "1/f", "f": 2}).with_parameters(f=4)
    assert problem.parameters == {"T": 0.25, "f": 4, "om": 8}
    assert problem.exosystem.parameters == {"f": 4, "om": 8}


@pytest.mark.parametrize(
    "options",
    [
        {"rate": "-z + f", "definitions": {"f": "g*w1", "g": "w2"}},
        {"rate": "-J*z", "parameters": {"J": "m^2", "m": 3}},
        {"rate": "-z + abs(-2)"},
        {"mass_matrix": ["2 + w1"]},
        {"exosystem": fb.Exosystem(["w1"], [0])},
        {"exosystem": fb.Exosystem.from_signals({"w1": "sin(t)"})},
    ],
)
def test_what_format_one_cannot_hold_is_marked_and_survives(options, tmp_path):
    problem = lag(**options)
    data = json.loads(json.dumps(problem.to_dict()))
    assert data["format"] == 2
    (path := tmp_path / "problem.toml").write_text(problem_to_toml(problem))
    for twin in (Problem.from_dict(data), pickle.loads(pickle.dumps(problem)), fb.read_problem(path)):
        assert twin.to_dict() == data
    with pytest.raises(fb.ProblemError, match="format 3"):
        Problem.from_dict({**data, "format": 3})


def test_a_problem_that_format_one_holds_is_written_in_it():
    problem = lag("-k*z + w1", parameters={"k": "1/4"}, definitions={}, mass_matrix=[1], equilibrium={"z": "2*k"})
    assert problem.to_dict() == {
        "states": ["z"],
        "inputs": [],
        "dynamics": ["-k*z + w1"],
        "errors": [],
        "exosystem": {"states": ["w1", "w2"], "dynamics": ["w2", "-w1"]},
        "parameters": {"k": 0.25},
        "equilibrium": {"z": 0.5},
    }


def test_text_is_read_and_lowered_without_sympy():
    code = (
        "import sys, fbifast as fb; exo = fb.Exosystem(['a', 'b'], ['b', '-a']); "
        "repr(fb.CenterManifoldProblem(['z'], ['sin(k)*a - z'], exo, parameters={'k': 'pi/7'}).model); "
        "assert 'sympy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
