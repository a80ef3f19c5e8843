"""Writes a user's SymPy expression in the parser's language, refusing whatever that language lacks."""

from __future__ import annotations

import math

import sympy
from sympy.core.function import AppliedUndef

from ..checks.names import normalise_name
from ..errors import ProblemError
from .parser import MAX_LENGTH, TOO_DEEP, TOO_LONG, Scope, explain_unknown_function
from .tree_builder import FUNCTIONS

# How tightly a piece of text binds.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def write(expression: sympy.Basic, scope: Scope) -> str:
    """Return text that the parser reads, in `scope`, as `expression`."""
    try:
        return _Printer(scope).write(expression, _SUM)
    except RecursionError:
        raise ProblemError(TOO_DEEP) from None


def symbol_name(item: object) -> str | None:
    """Return the name of a SymPy symbol, or of a function of time such as `x(t)`; otherwise `None`."""
    if isinstance(item, sympy.Symbol):
        return item.name
    if isinstance(item, AppliedUndef) and [symbol_name(argument) for argument in item.args] == ["t"]:
        return item.name
    return None


class _Printer:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.written: dict[int, tuple[str, int]] = {}

    def write(self, node: sympy.Basic, binding: int) -> str:
        """Return the text of `node`, in parentheses if it binds less tightly than `binding`."""
        if id(node) not in self.written:
            self.written[id(node)] = self.spell(node)
        text, own = self.written[id(node)]
        if len(text) > MAX_LENGTH:
            raise ProblemError(TOO_LONG)
        return text if own >= binding else f"({text})"

    def spell(self, node: sympy.Basic) -> tuple[str, int]:
        kind = type(node)
        name = symbol_name(node)
        if name is not None and (node.is_Symbol or "t" not in self.scope.declared):
            # A symbol called E or pi must be declared, or its text would be read as the constant.
            self.scope.symbol(name)
            return normalise_name(name), _ATOM
        if kind is sympy.Add:
            first, *others = [self.write(term, _SUM) for term in node.args]
            return first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in others), _SUM
        if kind is sympy.Mul:
            first, *others = [self.write(factor, _PRODUCT) for factor in node.args]
            return ("-" + "*".join(others) if first == "-1" else "*".join([first, *others])), _PRODUCT
        if kind is sympy.Pow:
            if node.exp is sympy.S.Half:
                return f"sqrt({self.write(node.base, _SUM)})", _ATOM
            return f"{self.write(node.base, _ATOM)}^{self.write(node.exp, _ATOM)}", _POWER
        if FUNCTIONS.get(kind.__name__) is kind:
            return f"{kind.__name__}({', '.join([self.write(part, _SUM) for part in node.args])})", _ATOM
        if kind is sympy.UnevaluatedExpr:
            return self.write(node.args[0], _ATOM), _ATOM
        if node.is_Atom and getattr(node, "is_number", False):
            return self.spell_number(node)
        if isinstance(node, AppliedUndef):
            raise ProblemError(f"the function {node.name} has no definition. Substitute its formula.")
        if isinstance(node, sympy.core.function.Application):
            raise ProblemError(explain_unknown_function(kind.__name__))
        raise ProblemError(f"a SymPy {kind.__name__} cannot stand here. Give a scalar formula; .doit() may make one.")

    def spell_number(self, number: sympy.Expr) -> tuple[str, int]:
        for name, constant in (("pi", sympy.pi), ("E", sympy.E)):
            # An open scope may yet meet a symbol of the same name, but is read again once it is closed.
            if number is constant and name not in self.scope.declared:
                return name, _ATOM
        if not number.is_real:
            raise ProblemError(f"the constant {number} is not a finite real number")
        if number.is_Rational and max(abs(number.p), number.q) <= 2**53:
            text = str(number)
        else:
            value = float(number)
            if not math.isfinite(value) or (value == 0 and not number.is_zero):
                raise ProblemError("a constant is outside the limits of double precision")
            text = repr(value)
        return text, _PRODUCT if "/" in text or text[0] == "-" else _ATOM
