"""The functions of the language: their names, how many arguments they take, and their values at constants."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from fractions import Fraction

from ..checks.names import quote, suggest
from ..errors import ProblemError
from .arithmetic import OUT_OF_RANGE, in_range

_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}
_DIRECT = tuple(_RECIPROCALS.values())
CIRCULAR = ("sin", "cos", "tan", "cot", "sec", "csc")


def _reciprocal(name: str) -> Callable[[float], float]:
    return lambda x: 1 / getattr(math, name)(x)


def _of_reciprocal(name: str) -> Callable[[float], float]:
    return lambda x: getattr(math, name)(1 / x)


def _atan2(y: float, x: float) -> float:
    return math.atan2(y, x) if x or y else math.nan


#: The analytic functions that may stand in a term. SymPy knows them by the same names.
ANALYTIC: dict[str, Callable[..., float]] = {
    "exp": math.exp,
    "log": math.log,
    "atan2": _atan2,
    **{name: getattr(math, name) for direct in _DIRECT for name in (direct, f"a{direct}")},
    **{name: _reciprocal(direct) for name, direct in _RECIPROCALS.items()},
    **{f"a{name}": _of_reciprocal(f"a{direct}") for name, direct in _RECIPROCALS.items()},
    "acot": lambda x: math.atan(1 / x) if x else math.pi / 2,
}
#: The functions with a kink or a jump that may stand in a term, beside "where".
NON_SMOOTH: dict[str, Callable[..., float]] = {
    "abs": abs,
    "sign": lambda x: (x > 0) - (x < 0),
    "min": min,
    "max": max,
    "heaviside": lambda x, at_zero=0.5: x > 0 if x else at_zero,
    "floor": math.floor,
    "mod": lambda a, b: a % b,
}
#: SymPy's name for each of those.
SYMPY_NAMES = {name: name if name in ("sign", "floor") else name.title() for name in NON_SMOOTH}
#: All that text may call and that is not analytic.
SWITCHING = frozenset({*NON_SMOOTH, "clip", "where"})

_INVERSES = [name for name in ANALYTIC if name.startswith("a")]
ALIASES = {
    "ln": "log",
    **{f"arc{name[1:]}": name for name in _INVERSES},
    **{f"ar{name[1:]}": name for name in _INVERSES if name.endswith("h")},
    **{theirs: name for name, theirs in SYMPY_NAMES.items() if theirs != name},
    "sgn": "sign",
}
CALLABLE = frozenset({*ANALYTIC, *SWITCHING, *ALIASES, "sqrt", "cbrt", "log10", "log2"})
#: The least and most arguments of the functions that do not take just one.
ARGUMENTS = {
    "atan2": (2, 2),
    "log": (1, 2),
    "heaviside": (1, 2),
    "mod": (2, 2),
    "clip": (3, 3),
    "where": (3, 3),
    **dict.fromkeys(("min", "max"), (2, math.inf)),
}

_REWRITINGS = {
    "pow|power": "a power as x^y",
    "fabs|absolute": "abs(x)",
    "signum": "sign(x)",
    "fmin|minimum": "min(a, b)",
    "fmax|maximum": "max(a, b)",
    "relu|ramp": "max(x, 0)",
    "sat|saturation|saturate|clamp|limit": "clip(x, low, high)",
    "deadzone|deadband": "x - clip(x, low, high)",
    "step|unitstep": "heaviside(x)",
    "if|ifelse|if_else|iif|piecewise": "where(condition, a, b)",
    "fmod|rem": "mod(a, b)",
    "ceil|ceiling": "-floor(-x)",
    "round": "floor(x + 1/2)",
    "square": "a square wave as sign(sin(x))",
    "diracdelta|dirac|impulse": "an impulse as a short pulse of the same area",
}


def explain_unknown_function(name: str) -> str:
    """Say what to write in place of the function `name`."""
    advice = next((text for names, text in _REWRITINGS.items() if re.fullmatch(names, name.lower())), None)
    hint = (
        f" Write {advice}." if advice else suggest(name, sorted(CALLABLE, key=lambda known: (known.islower(), known)))
    )
    return f"unknown function {quote(name)}." + (
        hint
        or " Use sqrt, cbrt, exp, log, atan2, a trigonometric or hyperbolic function or its inverse, or abs, sign, "
        "min, max, clip, heaviside, where, mod or floor."
    )


def value_of(name: str, arguments: Sequence[float]) -> float:
    """Return a function's value, or refuse one that is not a finite real double."""
    try:
        value = float((ANALYTIC.get(name) or NON_SMOOTH[name])(*arguments))
    except OverflowError:
        raise ProblemError(OUT_OF_RANGE) from None
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if math.isnan(value):
        raise _not_finite(name, arguments)
    return in_range(value) if value or name == "exp" else 0.0


def value_at_angle(name: str, half_turns: Fraction) -> tuple[float, bool]:
    """Return a circular function at a multiple of π with a denominator up to 6, and whether that is exact.

    In doubles, sin(π) is not zero and tan(π/2) is finite. By Niven's theorem the rational values are halves.
    """
    value = ANALYTIC[name](float(half_turns % 2 or 2) * math.pi)
    if abs(value) > 1e12:
        raise _not_finite(name, [float(half_turns) * math.pi])
    nearest = round(2 * value) / 2
    return (nearest, True) if abs(value - nearest) < 1e-12 else (value, False)


def _not_finite(name: str, arguments: Sequence[float]) -> ProblemError:
    return ProblemError(f"{name}({', '.join(f'{value:g}' for value in arguments)}) is not a finite real number")
