"""Builds terms in linear time, with equal subexpressions shared.

The builder only folds numbers and merges repeated terms and factors. It never multiplies out, which takes
unbounded time, and never regroups, which changes the rounding.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import count

from ..codegen.lowering import Term, Value, by_index, terms_of
from ..errors import ProblemError
from .arithmetic import Number, in_range, is_short, plus, real_power, times, whole_power
from .functions import CIRCULAR, NON_SMOOTH, value_at_angle, value_of

#: The largest magnitude of a numeric exponent on a base that is not constant.
MAX_EXPONENT = 10_000

PI, E = Term("constant", (), -2, math.pi, "pi"), Term("constant", (), -1, math.e, "E")


def constant_of(value: Value) -> float | None:
    """Return the double nearest to `value`, or `None` if it depends on a symbol."""
    return value.value if type(value) is Term else float(value)


def names_in(values: Iterable[Value]) -> set[str]:
    """Return the symbols on which some expressions depend."""
    return {term.label for term in terms_of(values) if term.operation == "symbol"}


class Builder:
    """Makes symbols, sums, products, powers and function calls. Terms of two builders do not mix."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, tuple[Value, ...]], Term] = {}
        self._indices = count()

    def symbol(self, name: str) -> Term:
        """Return a new symbol."""
        return Term("symbol", (), next(self._indices), None, name)

    def named(self, body: Value) -> Value:
        """Return the body of a definition as one piece, which the sums and products around it do not take apart."""
        if type(body) is Term and body.value is None and body.operation in ("add", "mul", "pow"):
            return self._node("named", (body,))
        return body

    def sum(self, terms: Iterable[Value]) -> Value:
        """Return the sum of `terms`."""
        number: Number = 0.0
        alike: dict[tuple[Value, ...], Term] = {}
        weights: dict[tuple[Value, ...], Number] = {}
        for whole in terms:
            for term in whole.arguments if type(whole) is Term and whole.operation == "add" else (whole,):
                if type(term) is not Term:
                    number = plus(number, term)
                    continue
                weight, factors = _split_product(term)
                if factors in alike:
                    weights[factors] = plus(weights.get(factors, _split_product(alike[factors])[0]), weight)
                else:
                    alike[factors] = term
        if not weights:
            return self._collect("add", number, 0.0, list(alike.values()))
        alike.update((factors, self.product([weight, *factors])) for factors, weight in weights.items())
        return self.sum([number, *alike.values()])

    def product(self, factors: Iterable[Value]) -> Value:
        """Return the product of `factors`."""
        number: Number = 1.0
        alike: dict[Term, Term] = {}
        exponents: dict[Term, Number] = {}
        for whole in factors:
            for factor in whole.arguments if type(whole) is Term and whole.operation == "mul" else (whole,):
                if type(factor) is not Term:
                    number = factor if number == 1 else times(number, factor)
                    continue
                base, exponent = _split_power(factor)
                if base in alike:
                    exponents[base] = plus(exponents.get(base, _split_power(alike[base])[1]), exponent)
                else:
                    alike[base] = factor
        if not number:
            return 0.0
        if exponents:
            alike.update((base, self.power(base, exponent)) for base, exponent in exponents.items())
            return self.product([number, *alike.values()])
        constants = [factor.value for factor in alike.values() if factor.value]
        if constants:
            in_range(math.prod(constants, start=float(number)))
        return self._collect("mul", number, 1.0, list(alike.values()))

    def scaled(self, number: Number, value: Value) -> Value:
        """Return the product of a number and one factor, which is most of the products in a large model."""
        if type(value) is not Term or value.value is not None or value.operation == "mul" or type(number) is not float:
            return self.product([number, value])
        return value if number == 1 else self._node("mul", (number, value)) if number else 0.0

    def power(self, base: Value, exponent: Value) -> Value:
        """Return `base` to the power `exponent`."""
        if base is E:
            return self.call("exp", [exponent])
        base_value, exponent_value = constant_of(base), constant_of(exponent)
        if exponent_value is None:
            if base_value is not None and base_value <= 0:
                raise ProblemError(f"{base_value:g} to a variable power is not a real analytic function")
            return self._node("pow", (_stored(base), exponent))
        if exponent_value in (0, 1):
            return base if exponent_value else 1.0
        whole = type(exponent) is float and exponent.is_integer()
        if base_value is not None:
            value = real_power(base_value, exponent_value)
            if type(base) is not Term and whole and (exact := whole_power(base, exponent)) is not None:
                return exact
            return self._node("pow", (_stored(base), _stored(exponent)), value)
        if abs(exponent_value) > MAX_EXPONENT:
            raise ProblemError(f"the exponent {exponent_value:g} is past the limit of {MAX_EXPONENT}")
        if whole and base.operation == "pow" and type(base.arguments[1]) is not Term:
            return self.power(base.arguments[0], times(base.arguments[1], exponent))
        if exponent_value == -1 and base.operation == "mul":
            return self.product([self.power(factor, -1.0) for factor in base.arguments])
        return self._node("pow", (base, _stored(exponent)))

    def call(self, name: str, arguments: Sequence[Value], label: str = "") -> Value:
        """Return a function of `ANALYTIC` or `NON_SMOOTH`, applied to `arguments`."""
        stored = tuple(map(_stored, arguments))
        values = [value for value in map(constant_of, stored) if value is not None]
        if name == "mod" and constant_of(stored[1]) == 0:
            raise ProblemError("division by zero")
        if len(values) < len(stored):
            return self._node(name, stored, label=label)
        if name == "exp" and values == [1]:
            return E
        if name in CIRCULAR and (half_turns := _simple_angle(stored[0])) is not None:
            value, is_exact = value_at_angle(name, half_turns)
            return value if is_exact else self._node(name, stored, value)
        value = value_of(name, values)
        return value if name in NON_SMOOTH else self._node(name, stored, value)

    def where(self, larger: Value, smaller: Value, a: Value, b: Value, label: str = "") -> Value:
        """Return `a` where `larger` > `smaller`, and `b` elsewhere."""
        p, q = constant_of(larger), constant_of(smaller)
        if p is not None and q is not None:
            return a if p > q else b
        return self._node("where", tuple(map(_stored, (larger, smaller, a, b))), label=label)

    def _collect(self, operation: str, number: Number, neutral: float, parts: list[Value]) -> Value:
        if not parts:
            return number
        parts.sort(key=by_index)
        is_constant = parts[-1].value is not None and all(part.value is not None for part in parts)
        if (stored := _stored(number)) != neutral:
            parts.insert(0, stored)
        if len(parts) == 1:
            return parts[0]
        if not is_constant:
            return self._node(operation, tuple(parts))
        values = [constant_of(part) or 0.0 for part in parts]
        value = sum(values) if operation == "add" else math.prod(values)
        return self._node(operation, tuple(parts), in_range(value) if value else 0.0)

    def _node(self, operation: str, arguments: tuple[Value, ...], value: float | None = None, label: str = "") -> Value:
        if value is not None and value.is_integer():
            return value + 0.0
        key = (operation, arguments)
        term = self._known.get(key)
        if term is None:
            term = self._known[key] = Term(operation, arguments, next(self._indices), value, label)
        return term


def rebuild(roots: Sequence[Value], numbers: Mapping[str, float]) -> list[Value | ProblemError]:
    """Return expressions with `numbers` for some symbols and definitions merged in, or what went wrong in each.

    An error is kept as a value, since it does not count in the branch that a `where` leaves aside.
    """
    build = Builder()
    made: dict[Term, Value] = {}
    for term in terms_of(roots):
        name, parts = term.operation, [made[part] if type(part) is Term else part for part in term.arguments]
        try:
            if name == "symbol":
                made[term] = numbers[term.label] if term.label in numbers else build.symbol(term.label)
            else:
                made[term] = apply_term(build, term, parts)
        except ProblemError as error:
            made[term] = error
    return [made[root] if type(root) is Term else root for root in roots]


def apply_term(build: Builder, term: Term, parts: list[Value]) -> Value:
    """Return the operation of `term`, applied to other arguments."""
    name = term.operation
    is_decided = name == "where" and all(type(part) is not Term or part.value is not None for part in parts[:2])
    for part in parts[:2] if is_decided else parts:
        if isinstance(part, ProblemError):
            return part
    match name:
        case "constant":
            return term
        case "named":
            return parts[0]
        case "add":
            return build.sum(parts)
        case "mul":
            return build.product(parts)
        case "pow":
            return build.power(*parts)
        case "where":
            return build.where(parts[0], parts[1], parts[2], parts[3], term.label)
    return build.call(name, parts, term.label)


def _stored(value: Value) -> Value:
    """In a term, a short fraction stays exact and any other becomes a double."""
    return float(value) if type(value) is Fraction and not is_short(value) else value


def _split_product(term: Term) -> tuple[Number, tuple[Value, ...]]:
    if term.operation != "mul":
        return 1.0, (term,)
    factors = term.arguments
    return (1.0, factors) if type(factors[0]) is Term else (factors[0], factors[1:])


def _split_power(factor: Term) -> tuple[Term, Number]:
    if factor.operation == "pow":
        base, exponent = factor.arguments
        if type(base) is Term and type(exponent) is not Term:
            return base, exponent
    return factor, 1.0


def _simple_angle(angle: Value) -> Fraction | None:
    if type(angle) is not Term:
        return None
    weight, factors = _split_product(angle)
    return multiple if factors == (PI,) and (multiple := Fraction(weight)).denominator <= 6 else None
