"""Terms as SymPy trees, for those who ask. Reading and solving a problem need none.

SymPy's automatic evaluation is never run on a user's expression: it multiplies out powers of constants, which
takes unbounded time. The rest of SymPy assumes that no argument is repeated, which the builder has seen to.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cmp_to_key

import sympy

from ..codegen.lowering import Term, Value, terms_of
from ..errors import ProblemError
from .arithmetic import is_short
from .functions import SYMPY_NAMES
from .tree_builder import rebuild

_CANONICAL_ORDER = cmp_to_key(sympy.Basic.compare)
# Sorting makes a tree equal to the one that SymPy would build, but is too slow for long sums.
_LONGEST_SORTED = 32


def to_sympy(roots: Sequence[Value]) -> tuple[sympy.Expr, ...]:
    """Return expressions with their definitions put in. What the terms share, the trees share."""
    terms = terms_of(roots)
    if any(term.operation == "named" for term in terms):
        merged = rebuild(roots, {})
        # Merging can take an exponent past its limit. The definitions then stay in one piece.
        if not any(isinstance(root, ProblemError) for root in merged):
            roots, terms = merged, terms_of(merged)
    trees: dict[Term, sympy.Expr] = {}

    def tree(value: Value) -> sympy.Expr:
        return trees[value] if type(value) is Term else _number(Fraction(value))

    for term in terms:
        trees[term] = _node(term, [tree(argument) for argument in term.arguments])
    return tuple(map(tree, roots))


def to_matrix(rows: Mapping[int, Mapping[int, Value]], size: int) -> sympy.ImmutableSparseMatrix:
    """Return the identity matrix with some of its rows replaced."""
    entries = {(i, j): entry for i in range(size) for j, entry in rows.get(i, {i: 1.0}).items()}
    return sympy.ImmutableSparseMatrix(size, size, dict(zip(entries, to_sympy(list(entries.values())), strict=True)))


def _number(number: Fraction) -> sympy.Expr:
    if is_short(number):
        return sympy.Rational(number.numerator, number.denominator)
    return sympy.Float(float(number), precision=53)


def _node(term: Term, parts: list[sympy.Expr]) -> sympy.Expr:
    match term.operation:
        case "symbol":
            return sympy.Symbol(term.label)
        case "constant":
            return getattr(sympy, term.label)
        case "named":
            return parts[0]
        case "add" | "mul":
            first = parts[0].is_Number
            if len(parts) - first <= _LONGEST_SORTED:
                parts[first:] = sorted(parts[first:], key=_CANONICAL_ORDER)
            return (sympy.Add if term.operation == "add" else sympy.Mul)(*parts, evaluate=False)
        case "pow":
            return sympy.Pow(*parts, evaluate=False)
        case "where":
            larger, smaller, a, b = parts
            condition = (
                sympy.Lt(smaller, larger, evaluate=False)
                if larger.is_Number
                else sympy.Gt(larger, smaller, evaluate=False)
            )
            return sympy.Piecewise((a, condition), (b, True), evaluate=False)
    return getattr(sympy, SYMPY_NAMES.get(term.operation, term.operation))(*parts, evaluate=False)
