"""Expressions to a program."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import attrgetter
from typing import Any, TypeAlias

from .graph import Form, Graph, constant
from .nonsmooth import absolute, floor, heaviside, maximum, minimum, mod, sign, where
from .program import Program
from .scalars import FUNCTIONS, Register
from .schedule import W, schedule

_QUOTIENTS = {"cot": ("cos", "sin")}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}
_OF_RECIPROCAL = {
    "acot": "atan",
    "asec": "acos",
    "acsc": "asin",
    "acoth": "atanh",
    "asech": "acosh",
    "acsch": "asinh",
}
_SWITCHES: dict[str, Any] = {
    "abs": absolute,
    "sign": sign,
    "heaviside": heaviside,
    "floor": floor,
    "mod": mod,
}
_EXTREMES = {"min": minimum, "max": maximum}
# A named sum with more terms than this is computed once, instead of being merged into each sum that uses it.
_LONGEST_MERGED = 4


class Term:
    """One operation of an expression. Equal subexpressions are one object, so terms compare by identity.

    Attributes:
        operation: "symbol", "constant", "add", "mul", "pow", a function's name, "named" for the body of a
            definition, or "where", whose arguments (p, q, a, b) give a if p > q and otherwise b.
        arguments: Terms and numbers.
        index: Larger than that of any argument.
        value: Its number, if it depends on no symbol.
        label: The name of a symbol or constant, or how the user wrote a non-smooth term.
    """

    __slots__ = ("arguments", "index", "label", "operation", "value")

    def __init__(
        self, operation: str, arguments: tuple[Value, ...], index: int, value: float | None = None, label: str = ""
    ) -> None:
        self.operation = operation
        self.arguments = arguments
        self.index = index
        self.value = value
        self.label = label


#: A `Term`, or a number: a float, or a `Fraction` that no float equals.
Value: TypeAlias = Any

by_index = attrgetter("index")


def terms_of(roots: Iterable[Value]) -> list[Term]:
    """Every term in some expressions, once each, with arguments before their users."""
    found = {root for root in roots if type(root) is Term}
    pending = list(found)
    while pending:
        for argument in pending.pop().arguments:
            if type(argument) is Term and argument not in found:
                found.add(argument)
                pending.append(argument)
    return sorted(found, key=by_index)


class _Lowering:
    def __init__(self, variables: Sequence[str], hidden: int, parameters: Sequence[str], roots: list[Value]) -> None:
        self.graph = Graph(len(variables) + hidden, len(parameters))
        self._symbols: dict[str, Form] = {name: {W + i: 1.0} for i, name in enumerate(variables)}
        self._symbols.update({name: constant(Register(i)) for i, name in enumerate(parameters)})
        self._forms: dict[Term, Form] = {}
        for term in terms_of(roots):
            # A reciprocal is left to its user, since a product turns it into a division.
            if not _is_reciprocal(term):
                self._forms[term] = self._translate(term)

    def form(self, value: Value) -> Form:
        if type(value) is not Term:
            return constant(float(value))
        if value not in self._forms:
            self._forms[value] = self._translate(value)
        return self._forms[value]

    def _translate(self, term: Term) -> Form:
        graph, name = self.graph, term.operation
        if term.value is not None:
            return constant(term.value)
        if name == "symbol":
            return self._symbols[term.label]
        if name == "mul":
            return self._product(term.arguments)
        arguments = [self.form(argument) for argument in term.arguments]
        if name == "add":
            return graph.add(arguments)
        if name == "pow":
            return graph.power(*arguments)
        if name == "named":
            return {graph.node(arguments[0]): 1.0} if len(arguments[0]) > _LONGEST_MERGED else arguments[0]
        if name == "atan2":
            return graph.atan2(*arguments)
        if name in _SWITCHES:
            return _SWITCHES[name](graph, *arguments, term=term.label)
        if name in _EXTREMES:
            return reduce(lambda a, b: _EXTREMES[name](graph, a, b, term=term.label), arguments)
        if name == "where":
            larger, smaller, a, b = arguments
            return where(graph, self.difference(larger, smaller), a, b, term=term.label)
        if name in FUNCTIONS:
            return graph.function(name, *arguments)
        if name in _QUOTIENTS:
            return graph.div(*(graph.function(part, *arguments) for part in _QUOTIENTS[name]))
        if name in _RECIPROCALS:
            return graph.reciprocal(graph.function(_RECIPROCALS[name], *arguments))
        return graph.function(_OF_RECIPROCAL[name], graph.reciprocal(*arguments))

    def difference(self, a: Form, b: Form) -> Form:
        return self.graph.add([a, self.graph.scale(b, -1.0)])

    def _product(self, factors: Sequence[Value]) -> Form:
        """A product with its negative whole powers gathered into one division."""
        graph = self.graph
        if len(factors) == 2 and type(factors[0]) is not Term and factors[1] in self._forms:
            return graph.scale(self._forms[factors[1]], float(factors[0]))
        above, below = [], []
        for factor in factors:
            if type(factor) is Term and _is_reciprocal(factor):
                base, exponent = factor.arguments
                below.append(graph.power(self.form(base), constant(-exponent)))
            else:
                above.append(self.form(factor))
        # Constants go last, so that they are not multiplied into a sum that other terms share.
        above.sort(key=lambda form: form.keys() <= {0})
        product = reduce(graph.mul, above) if above else constant(1.0)
        return graph.div(product, reduce(graph.mul, below)) if below else product


def _is_reciprocal(term: Term) -> bool:
    if term.operation != "pow":
        return False
    exponent = term.arguments[1]
    return type(exponent) is float and exponent < 0 and exponent.is_integer()


def lower(
    *,
    unknowns: Sequence[str],
    exogenous: Sequence[str],
    parameters: Sequence[str],
    rows: Sequence[Value],
    field: Sequence[Value],
    mass: Mapping[int, Mapping[int, Value]] | None = None,
    hidden: Sequence[int] = (),
) -> Program:
    """The program for `rows` F(unknowns, exogenous), one per unknown, and the `field` s(exogenous).

    `mass` holds the rows of M, in M x' = F, that differ from the identity's. Each row i in `hidden` becomes
    x_i' = a and 0 = (M x')_i − F_i, with the new unknown a and the new row after all the others. Any other row
    of `mass` must be diagonal, and is divided through.

    No name reaches the compiled program: variables and parameters are known by position alone.
    """
    mass, variables = mass or {}, [*exogenous, *unknowns]
    entries = [entry for row in mass.values() for entry in row.values()]
    lowering = _Lowering(variables, len(hidden), parameters, [*field, *rows, *entries])
    graph, forces = lowering.graph, [lowering.form(row) for row in rows]
    rates = forces.copy()
    for row in sorted(mass.keys() - set(hidden)):
        rates[row] = graph.div(forces[row], lowering.form(mass[row][row]))
    for place, row in enumerate(hidden, W + len(variables)):
        rates[row] = {place: 1.0}
    for row in hidden:
        inertia = graph.add([graph.mul(lowering.form(entry), rates[column]) for column, entry in mass[row].items()])
        rates.append(lowering.difference(inertia, forces[row]))
    return schedule(graph, rates, [lowering.form(rate) for rate in field])
