"""Writes a user's SymPy expressions in the parser's language, refusing whatever that language lacks."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, product
from typing import Any

import sympy
from sympy.core.function import Application, AppliedUndef
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import Boolean, BooleanAtom

from ..checks.names import normalise_name
from ..errors import ProblemError
from .functions import ANALYTIC, SYMPY_NAMES, explain_unknown_function
from .parser import MAX_DEPTH, MAX_LENGTH, TOO_LONG
from .scope import Scope

# How tightly a piece of text binds.
_OR, _AND, _SUM, _PRODUCT, _POWER, _ATOM = range(6)
_FUNCTIONS = {getattr(sympy, SYMPY_NAMES.get(name, name)): name for name in (*ANALYTIC, *SYMPY_NAMES)}
_OF_FLOOR = {sympy.ceiling: "(-floor(-({})))", sympy.frac: "mod({}, 1)"}
_COMPOUND = (sympy.Add, sympy.Mul, sympy.Pow, Application, sympy.UnevaluatedExpr, ExprCondPair, Boolean)
_INEQUALITIES = (sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge)
# Expressions are written out in full unless that takes this many operations, and this many times their shared form.
_MOST_WRITTEN_OUT, _MOST_GROWTH = 5000, 3
# A repeated subexpression of fewer operations than this is not worth a name.
_LEAST_NAMED = 5
# While no text is longer than this, what it shares is not worth finding out.
_LONGEST_UNSURVEYED = 300
_MOST_COMPARED = 6


def symbol_name(item: object, time: str = "t") -> str | None:
    """Return the name of a SymPy symbol, or "x" for x(t) and "x_dot" for its derivative; otherwise `None`."""
    if isinstance(item, sympy.Symbol):
        return item.name
    if isinstance(item, AppliedUndef) and len(item.args) == 1 and getattr(item.args[0], "name", None) in ("t", time):
        return item.name if item.args[0].is_Symbol else None
    if isinstance(item, sympy.Derivative) and isinstance(item.expr, AppliedUndef):
        name, (variable, order) = symbol_name(item.expr, time), item.variable_count[0]
        if name and len(item.variable_count) == 1 and item.expr.args == (variable,) and order.is_Integer:
            return f"{name}_{'d' * int(order)}ot"
    return None


def parts_of(node: sympy.Basic) -> tuple[sympy.Basic, ...]:
    """The arguments of a node. A function of time, and whatever the language lacks, count as having none."""
    return node.args if isinstance(node, _COMPOUND) and not isinstance(node, AppliedUndef) else ()


def nodes_of(roots: Iterable[sympy.Basic], seen: set[int]) -> Iterator[sympy.Basic]:
    """Each node whose `id` is not yet in `seen`, after its parts. SymPy's own walks repeat what is shared."""
    path: list[sympy.Basic] = []
    remaining = [iter(roots)]
    while remaining:
        for node in remaining[-1]:
            if id(node) not in seen:
                seen.add(id(node))
                if parts := parts_of(node):
                    path.append(node)
                    remaining.append(iter(parts))
                    break
                yield node
        else:
            remaining.pop()
            if path:
                yield path.pop()


class Printer:
    """Writes expressions as text that the parser reads, in `scope`, as the same expressions.

    Args:
        scope: The names that they may use.
        shared: All that will be written, if what they repeat may be given names.

    Attributes:
        definitions: The text of each name that has been made up so far.
    """

    def __init__(self, scope: Scope, shared: Sequence[sympy.Basic] = ()) -> None:
        self.scope = scope
        self.definitions: dict[str, str] = {}
        self._unsurveyed = shared
        # Nodes are known by their ids, so they must outlive the tables.
        self._kept = list(shared)
        self._seen: set[int] = set()
        self._written: dict[int, tuple[str, int]] = {}
        self._first: dict[int, int] = {}
        self._worth_naming: set[int] = set()
        self._names = (name for number in count(1) if (name := f"_{number}") not in scope.declared)

    def write(self, expression: sympy.Basic) -> str:
        """Return the text of an expression."""
        self._kept.append(expression)
        if not _is_scalar(expression):
            raise _not_a_formula(expression)
        for node in nodes_of([expression], self._seen):
            first = self._first.get(id(node), id(node))
            if first not in self._written:
                text, binding = self._spell(node)
                if len(text) > _LONGEST_UNSURVEYED and self._unsurveyed:
                    self._first, self._worth_naming = _survey(self._unsurveyed)
                    self._unsurveyed, self._seen, self._written = (), set(), {}
                    return self.write(expression)
                if len(text) > MAX_LENGTH:
                    raise ProblemError(TOO_LONG)
                if first in self._worth_naming:
                    self.definitions[name := next(self._names)] = text
                    text, binding = name, _ATOM
                self._written[first] = text, binding
        return self._text(expression, _SUM)

    def _text(self, node: sympy.Basic, binding: int) -> str:
        """The text of a node that has been spelled, in parentheses if it binds less tightly than `binding`."""
        text, own = self._written[self._first.get(id(node), id(node))]
        return text if own >= binding else f"({text})"

    def _spell(self, node: sympy.Basic) -> tuple[str, int]:
        kind, text = type(node), self._text
        if kind is sympy.Add:
            first, *others = [text(term, _SUM) for term in node.args]
            return first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in others), _SUM
        if kind is sympy.Mul:
            first, *others = [text(factor, _PRODUCT) for factor in node.args]
            return ("-" + "*".join(others) if first == "-1" else "*".join([first, *others])), _PRODUCT
        if kind is sympy.Pow:
            if node.exp is sympy.S.Half:
                return f"sqrt({text(node.base, _SUM)})", _ATOM
            return f"{text(node.base, _ATOM)}^{text(node.exp, _ATOM)}", _POWER
        if (name := symbol_name(node, self.scope.time)) is not None:
            return name if name in self.scope.declared else self._spell_name(node, normalise_name(name)), _ATOM
        if kind in _FUNCTIONS:
            arguments = node.pargs if kind is sympy.Heaviside else node.args
            return f"{_FUNCTIONS[kind]}({', '.join([text(part, _SUM) for part in arguments])})", _ATOM
        if kind in _OF_FLOOR:
            return _OF_FLOOR[kind].format(text(node.args[0], _SUM)), _ATOM
        if kind is sympy.UnevaluatedExpr:
            return text(node.args[0], _ATOM), _ATOM
        if kind is sympy.Piecewise:
            return self._spell_cases(node), _ATOM
        if kind is ExprCondPair:
            return "", _ATOM
        if isinstance(node, Boolean):
            return self._spell_condition(node)
        if node.is_Atom and getattr(node, "is_number", False):
            return self._spell_number(node)
        if isinstance(node, AppliedUndef):
            raise ProblemError(f"the function {node.name} has no definition. Substitute its formula.")
        if isinstance(node, Application):
            raise ProblemError(explain_unknown_function(kind.__name__))
        raise _not_a_formula(node)

    def _spell_name(self, node: sympy.Basic, name: str) -> str:
        if isinstance(node, sympy.Derivative) and name not in self.scope.declared:
            raise ProblemError(
                f"the derivative {node} is not declared. List it among the states, where it is named {name}, or "
                "take its term to the left-hand side, into mass_matrix."
            )
        if not node.is_Symbol and name not in self.scope.declared and "t" in self.scope.declared:
            raise ProblemError(f"the function {name} has no definition. Substitute its formula, or define it.")
        # A symbol called E or pi must be declared, or its text would be read as the constant.
        self.scope.symbol(name)
        return name

    def _spell_cases(self, node: sympy.Piecewise) -> str:
        *cases, last = node.args
        if not _covers_everything([case.cond for case in node.args]):
            raise ProblemError("a Piecewise must have a value everywhere. End it with (value, True).")
        if any(case.cond.is_Symbol for case in cases):
            raise ProblemError("a Piecewise's condition must be a comparison, such as x > 0.")
        opened = "".join(f"where({self._text(case.cond, _OR)}, {self._text(case.expr, _SUM)}, " for case in cases)
        return opened + self._text(last.expr, _SUM) + ")" * len(cases)

    def _spell_condition(self, node: Boolean) -> tuple[str, int]:
        if isinstance(node, _INEQUALITIES):
            return f"{self._text(node.lhs, _SUM)} {node.rel_op} {self._text(node.rhs, _SUM)}", _AND
        if isinstance(node, BooleanAtom):
            return f"{int(bool(node))} > 0", _AND
        if isinstance(node, sympy.And):
            return " and ".join(self._text(part, _AND) for part in node.args), _AND
        if isinstance(node, sympy.Or):
            return " or ".join(self._text(part, _OR) for part in node.args), _OR
        if isinstance(node, sympy.Not):
            return f"where({self._text(node.args[0], _OR)}, 0, 1) > 0", _AND
        if isinstance(node, sympy.ITE):
            test, a, b = (self._text(part, _OR) for part in node.args)
            return f"where({test}, where({a}, 1, 0), where({b}, 1, 0)) > 0", _AND
        raise ProblemError(
            f"a SymPy {type(node).__name__} cannot be a condition. Compare with <, <=, > or >=, and join with & or |."
        )

    def _spell_number(self, number: sympy.Expr) -> tuple[str, int]:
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


def _is_scalar(node: sympy.Basic) -> bool:
    return isinstance(node, sympy.Expr) and not node.is_Matrix


def _not_a_formula(node: sympy.Basic) -> ProblemError:
    return ProblemError(
        f"a SymPy {type(node).__name__} cannot stand here. Give a scalar formula; .doit() may make one."
    )


def _survey(roots: Sequence[sympy.Basic]) -> tuple[dict[int, int], set[int]]:
    """For the id of each node, that of the first equal one; and those among them that should get a name."""
    first: dict[int, int] = {}
    known: dict[tuple[Any, ...], int] = {}
    nodes: dict[int, tuple[sympy.Basic, list[int]]] = {}
    sizes: dict[int, int] = {}
    depths: dict[int, int] = {}
    for node in nodes_of(roots, set()):
        parts = [first[id(part)] for part in parts_of(node)]
        first[id(node)] = key = known.setdefault((type(node), *(parts or [node])), id(node))
        if key == id(node):
            nodes[key] = node, parts
            sizes[key] = 1 + sum(sizes[part] for part in parts)
            depths[key] = _levels(node) + max((depths[part] for part in parts), default=0)
    uses = Counter(first[id(root)] for root in roots)
    written_out = sum(sizes[key] * times for key, times in uses.items())
    uses.update(part for _, parts in nodes.values() for part in parts)
    is_repetitive = written_out > max(_MOST_WRITTEN_OUT, _MOST_GROWTH * uses.total())
    if not is_repetitive and max(depths.values(), default=0) <= 3 * MAX_DEPTH:
        return first, set()
    named = set()
    for key, (node, parts) in nodes.items():
        sizes[key] = 1 + sum(1 if part in named else sizes[part] for part in parts)
        depths[key] = _levels(node) + max((depths[part] for part in parts if part not in named), default=0)
        if _is_scalar(node) and ((uses[key] > 1 and sizes[key] >= _LEAST_NAMED) or depths[key] > MAX_DEPTH // 2):
            named.add(key)
    return first, named


def _levels(node: sympy.Basic) -> int:
    return len(node.args) if type(node) is sympy.Piecewise else 1


def _covers_everything(conditions: list[Boolean]) -> bool:
    """Whether one of some conditions always holds, whatever the signs of the differences that they compare."""
    if conditions[-1] is sympy.true:
        return True
    either = sympy.Or(*conditions)
    sides = {}
    for relation in either.atoms(*_INEQUALITIES):
        difference = relation.lhs - relation.rhs
        sides[relation] = (-difference, -1) if difference.could_extract_minus_sign() else (difference, 1)
    differences = list({difference for difference, _ in sides.values()})
    if len(differences) > _MOST_COMPARED:
        return False
    for signs in product((-1, 0, 1), repeat=len(differences)):
        sign_of = dict(zip(differences, signs, strict=True))
        truths = {relation: relation.func(side * sign_of[d], 0) for relation, (d, side) in sides.items()}
        if either.xreplace(truths) is not sympy.true:
            return False
    return True
