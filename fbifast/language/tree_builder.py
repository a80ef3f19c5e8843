"""Builds SymPy trees in linear time, and refuses constants that are not finite real doubles.

SymPy's automatic evaluation is never run on a user's expression. It multiplies out powers of constants,
which takes unbounded time, and it regroups terms, which changes their rounding. The builder only folds
numbers and merges repeated terms and factors; the rest of SymPy assumes that no argument is repeated.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cmp_to_key
from typing import Any, TypeAlias

import sympy

from ..errors import ProblemError

#: The largest magnitude of a numeric exponent on a base that is not constant.
MAX_EXPONENT = 10_000

_CIRCULAR = ("sin", "cos", "tan", "cot", "sec", "csc")
_FORWARD = (*_CIRCULAR, *(f"{name}h" for name in _CIRCULAR))
#: The functions that may stand in a tree, by their SymPy names.
FUNCTIONS: dict[str, type[sympy.Function]] = {
    name: getattr(sympy, name) for name in ("exp", "log", "atan2", *_FORWARD, *(f"a{f}" for f in _FORWARD))
}

#: A `Fraction` or a SymPy tree. Numbers stay exact until they enter a tree, so they are rounded once.
Value: TypeAlias = Any

ZERO, ONE, MINUS_ONE = Fraction(0), Fraction(1), Fraction(-1)
_EXACT_BITS = 4096
_CANONICAL_ORDER = cmp_to_key(sympy.Basic.compare)
# Sorting makes a tree equal to the one that SymPy would build, but is too slow for long sums.
_LONGEST_SORTED = 32
_OUT_OF_RANGE = "a constant is outside the limits of double precision (about 1e-323 to 1e308 in size)"


class Builder:
    """Makes sums, products, powers and function calls, and knows the value of each constant it made."""

    def __init__(self) -> None:
        self._constants: dict[sympy.Expr, float] = {sympy.pi: math.pi, sympy.E: math.e}

    def constant(self, value: Value) -> float | None:
        """Return the double nearest to `value`, or `None` if it depends on a symbol."""
        if type(value) is Fraction or value.is_Number:
            return float(value)
        return self._constants.get(value)

    def sum(self, terms: Iterable[Value]) -> Value:
        """Return the sum of `terms`."""
        number = ZERO
        alike: dict[tuple[sympy.Expr, ...], list[sympy.Expr]] = {}
        for term in _flatten(terms, sympy.Add):
            if type(term) is Fraction:
                number = _bounded(number + term)
            else:
                factors = term.args if term.is_Mul else (term,)
                alike.setdefault(factors[1:] if factors[0].is_Number else factors, []).append(term)
        merged: list[Value] = []
        for factors, group in alike.items():
            if len(group) == 1:
                merged.append(group[0])
            else:
                weight = self.sum(t.args[0] if t.is_Mul and t.args[0].is_Number else ONE for t in group)
                merged.append(self.product([weight, *factors]))
        if any(type(term) is Fraction or term.is_Add for term in merged):
            return self.sum([number, *merged])
        return self._collect(sympy.Add, number, ZERO, merged)

    def product(self, factors: Iterable[Value]) -> Value:
        """Return the product of `factors`."""
        number = ONE
        alike: dict[sympy.Expr, list[sympy.Expr]] = {}
        for factor in _flatten(factors, sympy.Mul):
            if type(factor) is Fraction:
                number = factor if number is ONE else _bounded(number * factor)
            else:
                alike.setdefault(_split_power(factor)[0], []).append(factor)
        if not number:
            return ZERO
        merged = [
            group[0] if len(group) == 1 else self.power(base, self.sum(_split_power(f)[1] for f in group))
            for base, group in alike.items()
        ]
        if any(type(f) is Fraction or f.is_Mul or _split_power(f)[0] not in alike for f in merged):
            return self.product([number, *merged])
        constants = [self._constants[factor] for factor in merged if factor in self._constants]
        if constants and all(constants):
            _in_range(math.prod(constants, start=float(number)))
        return self._collect(sympy.Mul, number, ONE, merged)

    def power(self, base: Value, exponent: Value) -> Value:
        """Return `base` to the power `exponent`."""
        if base is sympy.E:
            return self.call("exp", [exponent])
        base_value, exponent_value = self.constant(base), self.constant(exponent)
        if exponent_value is None:
            if base_value is not None and base_value <= 0:
                raise ProblemError(f"{base_value:g} to a variable power is not a real analytic function")
            return self._node(sympy.Pow, [base, exponent])
        if exponent_value in (0, 1):
            return base if exponent_value else ONE
        whole = type(exponent) is Fraction and exponent.denominator == 1
        if base_value is not None:
            value = _real_power(base_value, exponent_value)
            if type(base) is Fraction and whole and _bits(base) * abs(exponent) <= _EXACT_BITS:
                return base**exponent.numerator
            return self._node(sympy.Pow, [base, exponent], value)
        if abs(exponent_value) > MAX_EXPONENT:
            raise ProblemError(f"the exponent {exponent_value:g} is past the limit of {MAX_EXPONENT}")
        if whole and base.is_Pow and base.exp.is_Number:
            return self.power(base.base, self.product([base.exp, exponent]))
        if exponent_value == -1 and base.is_Mul:
            return self.product([self.power(f, MINUS_ONE) for f in _flatten([base], sympy.Mul)])
        return self._node(sympy.Pow, [base, exponent])

    def call(self, name: str, arguments: Sequence[Value]) -> Value:
        """Return one of `FUNCTIONS`, applied to `arguments`."""
        function, first = FUNCTIONS[name], arguments[0]
        values = [self.constant(argument) for argument in arguments]
        if None in values:
            return self._node(function, arguments)
        if name == "exp" and values == [1]:
            return sympy.E
        # In doubles, sin(pi) is not zero and tan(pi/2) is finite.
        exact = name in _CIRCULAR and _is_simple_angle(first)
        result = function(first) if exact else function(*map(sympy.Float, values)).evalf(17)
        if result.is_Rational:
            return _as_fraction(result)
        if not result.is_real:
            shown = ", ".join(f"{value:g}" for value in values)
            raise ProblemError(f"{name}({shown}) is not a finite real number")
        return self._node(function, arguments, 0.0 if result.is_zero else _in_range(float(result)))

    def _collect(self, kind: type, number: Fraction, neutral: Fraction, parts: list[Value]) -> Value:
        if not parts:
            return number
        if 1 < len(parts) <= _LONGEST_SORTED:
            parts.sort(key=_CANONICAL_ORDER)
        if number != neutral:
            parts.insert(0, number)
        if len(parts) == 1:
            return parts[0]
        if not all(type(part) is Fraction or part in self._constants for part in parts):
            return self._node(kind, parts)
        values = [self.constant(part) or 0.0 for part in parts]
        value = sum(values) if kind is sympy.Add else math.prod(values)
        return self._node(kind, parts, _in_range(value) if value else 0.0)

    def _node(self, kind: type, arguments: Sequence[Value], value: float | None = None) -> Value:
        if value is not None and value.is_integer():
            return Fraction(value)
        node = kind(*map(to_sympy, arguments), evaluate=False)
        if value is not None:
            self._constants[node] = value
        return node


def to_sympy(value: Value) -> sympy.Expr:
    """Return `value` as a SymPy object: a short fraction stays exact, and any other becomes a double."""
    if type(value) is not Fraction:
        return value
    if value.denominator <= 10**9 and abs(value.numerator) <= 2**53:
        return sympy.Rational(value.numerator, value.denominator)
    return sympy.Float(float(value), precision=53)


def read_number(digits: str) -> Fraction:
    """Return the double nearest to an unsigned decimal literal."""
    value = float(digits)
    return Fraction(_in_range(value)) if digits.lower().partition("e")[0].strip("0.") else ZERO


def _flatten(values: Iterable[Value], kind: type[sympy.Expr]) -> Iterable[Value]:
    for value in values:
        for part in value.args if type(value) is kind else (value,):
            yield part if type(part) is Fraction or not part.is_Number else _as_fraction(part)


def _as_fraction(number: sympy.Number) -> Fraction:
    return Fraction(number.p, number.q) if number.is_Rational else Fraction(float(number))


def _split_power(factor: sympy.Expr) -> tuple[sympy.Expr, Value]:
    numeric = factor.is_Pow and factor.exp.is_Number and not factor.base.is_Number
    return factor.args if numeric else (factor, ONE)


def _is_simple_angle(angle: Value) -> bool:
    if type(angle) is Fraction:
        return False
    multiple, rest = angle.as_coeff_Mul()
    return rest is sympy.pi and multiple.is_Rational and multiple.q <= 6


def _bits(number: Fraction) -> int:
    return number.numerator.bit_length() + number.denominator.bit_length()


def _bounded(number: Fraction) -> Fraction:
    """Check the range of a folded number, and round it before it grows long enough to be slow."""
    if _bits(number) < 1000:
        return number
    try:
        rounded = _in_range(float(number))
    except OverflowError:
        raise ProblemError(_OUT_OF_RANGE) from None
    return number if _bits(number) <= _EXACT_BITS else Fraction(rounded)


def _in_range(nonzero: float) -> float:
    if nonzero == 0 or not math.isfinite(nonzero):
        raise ProblemError(_OUT_OF_RANGE)
    return nonzero


def _real_power(base: float, exponent: float) -> float:
    if base == 0:
        if exponent < 0:
            raise ProblemError("division by zero")
        return 0.0
    if base < 0 and not exponent.is_integer():
        raise ProblemError(f"{base:g} to the power {exponent:g} is complex, not a real number")
    try:
        return _in_range(base**exponent)
    except OverflowError:
        raise ProblemError(_OUT_OF_RANGE) from None
