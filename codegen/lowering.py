"""SymPy expressions to a program."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import sympy

from .graph import Form, Graph, constant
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


class _Lowering:
    def __init__(self, variables: Sequence[sympy.Symbol], parameters: Sequence[sympy.Symbol]) -> None:
        self.graph = Graph(len(variables), len(parameters))
        self._forms: dict[sympy.Expr, Form] = {symbol: {W + i: 1.0} for i, symbol in enumerate(variables)}
        self._forms.update({symbol: constant(Register(i)) for i, symbol in enumerate(parameters)})

    def form(self, expression: sympy.Expr) -> Form:
        if expression.is_Number or expression.is_NumberSymbol:
            return constant(_to_float(expression))
        if expression not in self._forms:
            self._forms[expression] = self._translate(expression)
        return self._forms[expression]

    def _translate(self, expression: sympy.Expr) -> Form:
        if expression.is_Mul:
            return self._product(expression.args)
        graph, name = self.graph, type(expression).__name__
        arguments = [self.form(argument) for argument in expression.args]
        if expression.is_Add:
            return graph.add(arguments)
        if expression.is_Pow:
            return graph.power(*arguments)
        if name == "atan2":
            return graph.atan2(*arguments)
        if name == "log" and len(arguments) == 2:
            return graph.div(*(graph.function("log", argument) for argument in arguments))
        if name in FUNCTIONS:
            return graph.function(name, *arguments)
        if name in _QUOTIENTS:
            return graph.div(*(graph.function(part, *arguments) for part in _QUOTIENTS[name]))
        if name in _RECIPROCALS:
            return graph.reciprocal(graph.function(_RECIPROCALS[name], *arguments))
        if name in _OF_RECIPROCAL:
            return graph.function(_OF_RECIPROCAL[name], graph.reciprocal(*arguments))
        raise ValueError(f"cannot generate code for {expression}")

    def _product(self, factors: Sequence[sympy.Expr]) -> Form:
        """A product with its negative whole powers gathered into one division."""
        above, below = [], []
        for factor in factors:
            if factor.is_Pow and factor.exp.is_Integer and factor.exp < 0:
                below.append(self.graph.power(self.form(factor.base), self.form(-factor.exp)))
            else:
                above.append(self.form(factor))
        # Constants go last, so that they are not multiplied into a sum that other terms share.
        above.sort(key=lambda form: form.keys() <= {0})
        product = reduce(self.graph.mul, above, constant(1.0))
        return self.graph.div(product, reduce(self.graph.mul, below)) if below else product


def _to_float(number: sympy.Expr) -> float:
    if number.is_Rational:
        try:
            return float(number.p / number.q)
        except OverflowError:
            pass
    return float(number)


def lower(
    *,
    unknowns: Sequence[sympy.Symbol],
    exogenous: Sequence[sympy.Symbol],
    parameters: Sequence[sympy.Symbol],
    rows: Sequence[sympy.Expr],
    field: Sequence[sympy.Expr],
) -> Program:
    """The program for `rows` F(unknowns, exogenous), one per unknown, and the planar `field` s(exogenous).

    No name reaches the program: variables and parameters are known by position alone.
    """
    lowering = _Lowering([*exogenous, *unknowns], parameters)
    field_forms = [lowering.form(expression) for expression in field]
    return schedule(lowering.graph, [lowering.form(expression) for expression in rows], field_forms)
