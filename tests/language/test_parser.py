import math

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from fbifast.errors import ProblemError
from fbifast.language.expressions import read_formula
from fbifast.language.functions import ANALYTIC
from fbifast.language.parser import MAX_DEPTH, MAX_LENGTH
from fbifast.language.scope import Scope

x, y = sympy.symbols("x y")
X, Y = 0.7, -1.3
quick = settings(derandomize=True, deadline=None, max_examples=200)


def read(text, names=("x", "y")):
    return read_formula(text, Scope(names)).expression


def value(expression):
    return complex(expression.evalf(30, subs={x: X, y: Y}))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("x**-2*y", Y / X**2),
        ("x/y/2*3", X / Y / 2 * 3),
        ("x - -y + +x - x*-y", X + Y + X + X * Y),
        ("1.5e-3*x + .5 + 2. + 1E+2", 1.5e-3 * X + 102.5),
        ("x − 2e−1×y·x ÷ 4 – y", X - 0.2 * Y * X / 4 - Y),
        ("\ufeffx\u00a0+\u200b y\n+（１）", X + Y + 1),
        ("x² + y⁻¹ - (x + y)³", X**2 + 1 / Y - (X + Y) ** 3),
        ("y^2.0 + y^(4/2) + y^sqrt(4)", 3 * Y**2),
        ("cbrt(y) + cbrt(x) + cbrt(-8)", math.cbrt(Y) + math.cbrt(X) - 2),
        ("ln(x) + log10(x) + log2(x)", math.log(X) + math.log10(X) + math.log2(X)),
        ("log(x, 3)", math.log(X, 3)),
        ("arcsin(x) + artanh(x) + arctan2(y, x)", math.asin(X) + math.atanh(X) + math.atan2(Y, X)),
        ("E^x*π + pi + 2^x", math.exp(X) * math.pi + math.pi + 2**X),
        ("2*(x + y) - (x + y) + x", 2 * X + Y),
        ("sqrt(-x*y)*sqrt(-x*y)*x", -X * X * Y),
        ("x^y*x^y/x^y/(2*x*y)", X**Y / (2 * X * Y)),
        ("(y^2)^(1/2)", -Y),
    ],
)
def test_text_has_its_mathematical_value(text, expected):
    assert value(read(text)) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("name", sorted(set(ANALYTIC) - {"atan2"}))
def test_each_function_is_sympys(name):
    assert read(f"{name}(x)") == getattr(sympy, name)(x)


def test_ordinary_expressions_equal_sympys_own():
    assert read("y*x*x - 3*sin(y)/x + 1/4 + sqrt(2)*pi") == (
        y * x**2 - 3 * sympy.sin(y) / x + sympy.Rational(1, 4) + sympy.sqrt(2) * sympy.pi
    )
    assert read("sin(pi)*x + cos(pi/2)*y") == 0


@pytest.mark.parametrize("name", ["I", "E", "S", "pi", "gamma", "lambda", "double", "sin", "abs", "θ", "ẋ"])
def test_a_declared_name_is_the_users_own(name):
    assert read(f"2*{name}", [name]) == 2 * sympy.Symbol(name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"(?s)'2\*x'.*column 2"),
        ("x(y + 1)", r"x\*\("),
        ("(x)(y)", "operator is missing"),
        ("xy", r"'x\*y'"),
        ("x + sinn(y)", r"(?s)Did you mean 'sin'.*column 5"),
        ("Sin(x)", "Did you mean 'sin'"),
        ("X", "undeclared symbol 'X'. Did you mean 'x'"),
        ("sin x", "is a function"),
        ("sin^2(x)", r"sin\(x\)\^2"),
        ("0,5*x", "decimal comma.*'0.5'"),
        ("log(2,5*x)", "decimal comma"),
        ("x²^3", "ambiguous"),
        ("xⁿ", "superscript"),
        ("x··2", "expected a number"),
        ("(x + y", "never closed"),
        ("x)", "closes nothing"),
        ("x +", "found the end"),
        (" ", "empty"),
        ("atan2(x)", "takes 2 arguments"),
        ("x.real", "unexpected"),
        ("__import__('os')", "unknown function"),
        ("Piecewise(x)", r"Write where\(condition"),
        ("sat(x)", r"Write clip\("),
        ("Max(x)", "takes 2 or more arguments, not 1"),
        ("max(x, 0,5)", "decimal comma"),
        ("clip(x, 1, -1)", "low = 1 above high = -1"),
        ("mod(x, 0)", "division by zero"),
        ("(x > 0)*y", "first argument of where"),
        ("where(x, 1, 2)", "needs a comparison"),
        ("where(x == 0, 1, 2)", "equality holds only for an instant"),
        ("where(x > 0, 1)", "takes 3 arguments"),
        ("x if y > 0 else 0", r"where\(condition"),
        ("|x|", r"Write abs\(x\)"),
        ("dx/dt = y", "right-hand side only"),
        ("x' = y", "right-hand side only"),
        ("1/0", "division by zero"),
        ("y/(x - x)", "division by zero"),
        ("0*sqrt(-1)", "complex"),
        ("(-2)^x", "not a real"),
        *[(text, "not a finite real") for text in ["log(0)", "asin(2)", "tan(pi/2)", "atan2(0, 0)", "cot(0)"]],
        *[
            (text, "limits of double precision")
            for text in [
                "1e999",
                "1e999999999",
                "1e-999",
                "9^9^9^9",
                "exp(exp(exp(99)))",
                "exp(700)*exp(699)*x",
            ]
        ],
        ("(2*x)^(9^9)", "past the limit"),
        ("((x^1000)^1000)^1000", "past the limit"),
        pytest.param("9" * 5000, "limits of double precision", id="digits"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, "nested deeper", id="parentheses"),
        pytest.param("cbrt(" * 50 + "x" + ")" * 50, "nested deeper", id="cube roots"),
        pytest.param("x^" * 5000 + "x", "nested deeper", id="tower"),
        pytest.param("x+" * MAX_LENGTH, "longer than the limit", id="length"),
    ],
)
def test_bad_text_is_explained(text, message):
    with pytest.raises(ProblemError, match=message):
        read(text)


def test_a_call_of_a_redeclared_function_is_ambiguous():
    with pytest.raises(ProblemError, match="rename your own sec"):
        read("sec(x + 1)", ["x", "sec"])


def test_constants_are_not_multiplied_out():
    assert read("y*exp(999999999999*log(2*x))").has(sympy.exp)
    assert read("(12*x)^(999999999/1000000000)").base == 12 * x


def test_long_and_deep_expressions_within_the_limits_are_read():
    assert len(read(" + ".join(f"x^{k}" for k in range(1, 3001))).args) == 3000
    assert read("-" * 5001 + "x") == -x
    assert read("1 + y*tanh(" * MAX_DEPTH + "x" + ")" * MAX_DEPTH).is_Add


@quick
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_keep_every_bit(number):
    assert float(read(repr(number))) == number
    assert float(read_formula(sympy.Float(number) * x, Scope("x")).expression.coeff(x)) == number


@quick
@given(st.lists(st.sampled_from([*"xy0129.e,()+-*/^² ", "pi", "E", "sqrt(", "log(", "acoth(", "1e300"]), max_size=12))
def test_any_text_is_read_or_refused_cleanly(pieces):
    try:
        expression = read("".join(pieces))
    except ProblemError:
        return
    assert expression.free_symbols <= {x, y}
    assert not expression.has(sympy.I, sympy.nan, sympy.zoo, sympy.oo)


def combine(parts):
    return st.one_of(
        st.tuples(parts, parts).map(lambda p: p[0] + p[1]),
        st.tuples(parts, parts).map(lambda p: p[0] - p[1]),
        st.tuples(parts, parts).map(lambda p: p[0] * p[1]),
        st.tuples(parts, parts).map(lambda p: p[0] / (1 + p[1] ** 2)),
        st.tuples(parts, st.sampled_from([-2, sympy.S.Half, -1.5, y])).map(lambda p: (2 + p[0] ** 2) ** p[1]),
        st.tuples(parts, st.sampled_from([sympy.sin, sympy.atan, sympy.asinh])).map(lambda p: p[1](p[0])),
    )


leaves = st.sampled_from([x, y, -x, sympy.pi, sympy.E, sympy.Rational(-2, 3), sympy.Float(0.1), sympy.sqrt(3)])


@quick
@given(st.recursive(leaves, combine, max_leaves=8))
def test_a_sympy_tree_keeps_its_value(tree):
    formula = read_formula(tree, Scope("xy"))
    assert value(formula.expression) == pytest.approx(value(tree), rel=1e-12, abs=1e-12)
    assert read(formula.text) == formula.expression
