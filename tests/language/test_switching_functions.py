"""Non-smooth functions mean the same in text, in SymPy, as constants and in a program."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import fbifast as fb
from fbifast.language.expressions import read_formula
from fbifast.language.forced import read_forced_model
from fbifast.language.scope import Scope

x, y, t = sympy.symbols("x y t")
STILL = fb.Exosystem(["w1", "w2"], ["w2", "-w1"])
GRID = np.array([(a, b) for a in (-1.5, -1, 0, 0.5, 1, 2) for b in (-1, 0, 0.5, 1, 3)])


def on_grid(expression):
    model = fb.CenterManifoldProblem(["x", "y"], [expression, 0], STILL).model
    return model.evaluate(GRID, np.zeros_like(GRID))[0][:, 0]


def by_sympy(tree):
    return [float(tree.subs({x: sympy.Rational(a), y: sympy.Rational(b)})) for a, b in GRID]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("abs(x - y) + 3*sign(x)", lambda x, y: abs(x - y) + 3 * np.sign(x)),
        ("min(x, y, 0.75) + 5*max(0,2*y)", lambda x, y: min(x, y, 0.75) + 5 * max(0, 2 * y)),
        ("clip(x,0,1) - clip(y, x - 1, x + 1)", lambda x, y: np.clip(x, 0, 1) - np.clip(y, x - 1, x + 1)),
        ("heaviside(x) + 4*heaviside(y, 1)", lambda x, y: np.heaviside(x, 0.5) + 4 * np.heaviside(y, 1)),
        ("where(x < y, 1, 2) + where(x <= y, 4, 8)", lambda x, y: (1 if x < y else 2) + (4 if x <= y else 8)),
        ("where(x > y, 1, 2) + where(x ≥ y, 4, 8)", lambda x, y: (1 if x > y else 2) + (4 if x >= y else 8)),
        ("where(0 < x <= 1, y, 7)", lambda x, y: y if 0 < x <= 1 else 7),
        ("where(x > 0 and y > 0 or x < -1, 1, 0)", lambda x, y: (x > 0 and y > 0) or x < -1),
        ("where((x > 0) & ((y > 0) | (y < 0)), 1, 0)", lambda x, y: x > 0 and y != 0),
        ("where((x + 1)*(where(y > 0, 1, -1)) > 0, 1, 0)", lambda x, y: (x + 1) * (1 if y > 0 else -1) > 0),
        ("x*mod(-7, 3) + floor(-0.5)", lambda x, y: 2 * x - 1),
    ],
)
def test_text_has_its_value_in_a_program_in_sympy_and_as_a_constant(text, expected):
    values = [float(expected(a, b)) for a, b in GRID]
    np.testing.assert_allclose(on_grid(text), values, rtol=1e-15)
    np.testing.assert_allclose(by_sympy(read_formula(text, Scope("xy")).expression), values, rtol=1e-15)
    constants = [read_formula(text, Scope(numbers={"x": a, "y": b})).expression for a, b in GRID.tolist()]
    np.testing.assert_allclose(np.array(constants, dtype=float), values, rtol=1e-15)


def combine(parts):
    pairs = st.tuples(parts, parts)
    comparisons = st.tuples(st.sampled_from([sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge]), pairs)
    tests = comparisons.map(lambda c: c[0](*c[1]))
    conditions = tests | st.tuples(st.sampled_from([sympy.And, sympy.Or, sympy.Nand]), tests, tests).map(
        lambda c: c[0](*c[1:])
    )
    return st.one_of(
        pairs.map(lambda p: p[0] - 2 * p[1]),
        st.tuples(st.sampled_from([sympy.Min, sympy.Max]), pairs).map(lambda p: p[0](*p[1])),
        st.tuples(st.sampled_from([sympy.Abs, sympy.sign, sympy.Heaviside]), parts).map(lambda p: p[0](p[1])),
        st.tuples(conditions, pairs).map(lambda p: sympy.Piecewise((p[1][0], p[0]), (p[1][1], True))),
    )


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.recursive(st.sampled_from([x, y, x * y, sympy.S.One, sympy.S.Half]), combine, max_leaves=5))
def test_a_sympy_tree_with_switches_keeps_its_value(tree):
    np.testing.assert_allclose(on_grid(tree), by_sympy(tree), rtol=1e-15)


def test_a_piecewise_needs_no_default_if_its_cases_cover_everything():
    tree = sympy.Piecewise((0, x < 0), (x * y, (x >= 0) & (x < 1)), (y, x >= 1), evaluate=False)
    np.testing.assert_array_equal(on_grid(tree), by_sympy(tree))
    with pytest.raises(fb.ProblemError, match="value everywhere"):
        on_grid(sympy.Piecewise((0, x < 0), (y, x > 0)))


def test_the_branch_that_is_not_taken_may_be_undefined():
    np.testing.assert_array_equal(on_grid("where(x > 0, log(x), 0)"), np.log(np.where(GRID[:, 0] > 0, GRID[:, 0], 1)))


@pytest.mark.parametrize(
    "rate",
    ["mod(t, T) + floor(t/T) - floor(-t)", sympy.Mod(t, sympy.Symbol("T")) + sympy.floor(t / 0.75) + sympy.ceiling(t)],
)
def test_mod_and_floor_take_the_time(rate):
    model = read_forced_model(["z"], [rate], time="t", parameters={"T": 0.75})
    times = np.array([-1.1, 0.2, 0.8, 2.3])
    rates = model.evaluate(np.zeros((4, 1)), times[:, None])[0][:, 0]
    np.testing.assert_allclose(rates, times % 0.75 + np.floor(times / 0.75) + np.ceil(times), rtol=1e-14)


def test_mod_of_a_state_is_refused_through_a_definition_too():
    with pytest.raises(fb.ProblemError, match=r"dynamics of z: mod may depend only on .* depends on z"):
        read_forced_model(["z"], ["mod(phase, 1)"], time="t", parameters=None, definitions={"phase": "t + z"})


def test_a_switch_is_known_by_the_users_own_text():
    problem = fb.CenterManifoldProblem(["v"], ["-v*abs( v ) + clip(w1, 0, 1)"], STILL)
    assert {switch.term for switch in problem.model.program.switches} == {"abs( v )", "clip(w1, 0, 1)"}


@pytest.mark.parametrize("name", ["min", "max", "sign", "mod", "abs", "clip", "where", "floor", "Max", "and", "or"])
def test_the_name_of_a_switch_may_be_declared(name):
    as_state = fb.CenterManifoldProblem([name], [f"w1 - 2*{name}"], STILL)
    as_parameter = fb.CenterManifoldProblem(["z"], [f"w1 - {name}*z"], STILL, parameters={name: 2})
    for problem in (as_state, as_parameter):
        assert problem.model.evaluate(np.array([3.0]), np.array([1.0, 0.0]))[0] == [-5]
        assert "format" not in problem.to_dict()
