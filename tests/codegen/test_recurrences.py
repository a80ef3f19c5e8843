import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from simple import manifold

from fbifast import core
from fbifast.kernel.binding import bind

z, y, w1, w2, p, t = sympy.symbols("z y w1 w2 p t")

NEAR_HALF = """
    sqrt exp log sin cos tan cot sec csc asin acos atan acot sinh cosh tanh coth sech csch asinh atanh asech acsch
"""
EXPRESSIONS = [
    *(getattr(sympy, name)(z) for name in NEAR_HALF.split()),
    *(getattr(sympy, name)(z + 1) for name in ("asec", "acsc", "acosh", "acoth")),
    sympy.atan2(z, y),
    sympy.atan2(-z, -y * w1),
    z * y - 3 * z / y,
    z**7,
    z**-3,
    z ** sympy.Rational(-5, 3),
    z**2.5,
    z**y,
    2**z,
    z**p,
    sympy.sin(p * z + w1) * sympy.exp(w2 / p) / (1 + y**2),
]
# Each variable is a polynomial in t; the last is a parameter.
PATHS = {w1: [0.3, 1.0], w2: [-0.2, 0.5], z: [0.5, 0.25, -0.125], y: [0.75, -0.25, 0.0, 0.125], p: [1.75]}


@pytest.fixture(scope="module")
def model():
    import fbifast as fb

    states = [z, y, *sympy.symbols(f"spare2:{len(EXPRESSIONS)}")]
    exosystem = fb.Exosystem(states=[w1, w2], dynamics=[w2, -w1])
    return fb.CenterManifoldProblem(
        states=states, dynamics=EXPRESSIONS, exosystem=exosystem, parameters={"p": PATHS[p][0]}
    ).model


def series(model, paths, order):
    """The Taylor coefficients of every row, (order + 1, rows), from the compiled kernel."""
    count = model.program.unknowns
    tape = core.Tape(bind(model, np.zeros(count)), 8, order)
    inputs = np.zeros((order + 1, 2 + count, 8))
    for row, path in enumerate(paths):
        inputs[: len(path), row] = np.array(path)[:, None]
    return np.array([tape.coefficient(k, inputs[k])[2:, 5] for k in range(order + 1)])


@pytest.fixture(scope="module")
def coefficients(model):
    return series(model, [PATHS[variable] for variable in (w1, w2, z, y)], 30)


def along_path(expression):
    return expression.subs({v: sum(sympy.Rational(c) * t**k for k, c in enumerate(path)) for v, path in PATHS.items()})


@pytest.mark.parametrize("row", range(len(EXPRESSIONS)), ids=[str(e) for e in EXPRESSIONS])
def test_recurrence_agrees_with_symbolic_derivatives(coefficients, row):
    derivative = along_path(EXPRESSIONS[row])
    for k in range(4):
        expected = float(derivative.evalf(30, subs={t: 0}) / sympy.factorial(k))
        assert coefficients[k, row] == pytest.approx(expected, rel=1e-12, abs=1e-14)
        derivative = derivative.diff(t)


@pytest.mark.parametrize("row", range(len(EXPRESSIONS)), ids=[str(e) for e in EXPRESSIONS])
def test_recurrence_holds_to_order_30(coefficients, row):
    with mpmath.workdps(40):
        expected = mpmath.taylor(sympy.lambdify(t, along_path(EXPRESSIONS[row]), "mpmath"), 0, 30, singular=True)
    expected = np.array([float(mpmath.re(c)) for c in expected])
    np.testing.assert_allclose(coefficients[:, row], expected, rtol=1e-9, atol=1e-15)


def test_jacobian_agrees_with_sympy_and_keeps_its_sparsity(model):
    point = {variable: path[0] for variable, path in PATHS.items()}
    unknowns = np.zeros((1, len(EXPRESSIONS)))
    unknowns[0, :2] = point[z], point[y]
    entries = model.jacobian_entries(unknowns, np.array([[point[w1], point[w2]]]))[0]
    expected = sympy.Matrix(EXPRESSIONS).jacobian([z, y])
    np.testing.assert_allclose(model.dense(entries)[:, :2], np.array(expected.subs(point), float), rtol=1e-13)
    assert len(entries) == sum(entry != 0 for entry in expected)


POWER = manifold("z^p", parameters={"p": 2})


@given(exponent=st.integers(0, 63), start=st.sampled_from([0.0, -0.75, 1.0]))
def test_whole_run_time_exponent_is_analytic_at_zero_and_below(exponent, start):
    computed = series(POWER.with_parameters(p=exponent).model, [[0], [0], [start, 0.5]], 8)[:, 0]
    expected = np.pad(np.polynomial.polynomial.polypow([start, 0.5], exponent), (0, 9))[:9]
    np.testing.assert_allclose(computed, expected, rtol=1e-12)


WAVES = manifold("sin(z)", "cos(z)").model


@given(seed=st.integers(0, 10**6), size=st.sampled_from([1e-200, 1e-3, 1, 30, 9e5, 1e18]))
def test_vectorised_sine_and_cosine_are_right_to_two_roundings(seed, size):
    angles = np.random.default_rng(seed).uniform(-size, size, 256)
    angles[:64] = np.round(angles[:64]) * (np.pi / 2)
    inputs = np.zeros((4, 256))
    inputs[2] = angles
    computed = core.Tape(bind(WAVES, np.zeros(2)), 256, 0).coefficient(0, inputs)[2:]
    np.testing.assert_allclose(computed, [np.sin(angles), np.cos(angles)], rtol=4.5e-16)


def test_rounding_bound_sees_cancellation():
    model = manifold("exp(w1) - 1 - z", "w1 - y").model
    stages = ("field", "forcing", "plant", "jacobian", "row_sizes")
    slots = model.slots(np.zeros((2, 1)), np.array([[1e-9], [0.0]]), stages)
    cancelling, plain = slots[model.program.layout.row_sizes :][:2, 0]
    assert 1 <= cancelling <= 3
    assert plain == pytest.approx(1e-9)
