"""Symbolic derivatives along a plant's flow, and numerical tests of them near the operating point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import sympy
from sympy.logic.boolalg import BooleanAtom

from ..checks.arrays import Array
from ..codegen.scalars import FUNCTIONS
from ..errors import ProblemError
from ..model.explicit import explicit_about
from ..model.linearization import Linearization

if TYPE_CHECKING:
    from ..problem.problem import Problem

# The most nodes that the derivatives taken for one question may have, which bounds its time.
MAX_NODES = 100_000
_OPERATIONS: dict[str, Callable[..., Array]] = {
    **FUNCTIONS,
    "Mul": lambda *factors: reduce(np.multiply, factors),
    "Pow": np.power,
    "atan2": np.arctan2,
    "floor": np.floor,
    "Mod": np.mod,
    # Conditions are sampled as 0 and 1.
    "And": lambda *parts: reduce(np.minimum, parts),
    "Or": lambda *parts: reduce(np.maximum, parts),
    "Not": lambda part: 1 - part,
    "ITE": np.where,
}
# A larger block of the mass matrix is not inverted in symbols.
_MOST_INVERTED = 4
# Sample 0 is the operating point, and the last sample also moves the parameters.
_DISTANCES = np.array([0, 0.3, 0.1, 0.1, 1e-2, 1e-3, 1e-5, 1e-7, 0.05])
_ROUNDING = 1e-12
_NEEDS_NONE = "solve needs no symbolic work: pass it the RegulatorProblem itself"


class TooLarge(ProblemError):
    """Symbolic derivatives cannot be had, or grew past `MAX_NODES`."""


def by_cases(expression: sympy.Expr) -> sympy.Expr:
    """The expression with each kink and jump as a `Piecewise`, which SymPy can differentiate in any symbols."""

    def cases(node: sympy.Expr) -> sympy.Expr:
        a = node.args[0]
        if isinstance(node, sympy.Abs):
            return sympy.Piecewise((a, a > 0), (-a, True))
        if isinstance(node, sympy.sign):
            return sympy.Piecewise((1, a > 0), (-1, a < 0), (0, True))
        if isinstance(node, sympy.Heaviside):
            return sympy.Piecewise((1, a > 0), (0, a < 0), (node.args[1], True))
        wins = sympy.Gt if isinstance(node, sympy.Max) else sympy.Lt
        return reduce(lambda a, b: sympy.Piecewise((a, wins(a, b)), (b, True)), node.args)

    kinds = (sympy.Abs, sympy.sign, sympy.Min, sympy.Max, sympy.Heaviside)
    return expression.replace(lambda node: isinstance(node, kinds), cases) if expression.has(*kinds) else expression


def _explicit_rates(problem: Problem, linear: Linearization) -> list[sympy.Expr]:
    """M⁻¹·f, by Cramer's rule on the rows that M couples."""
    rates, mass, hidden = list(problem.dynamics), problem.mass_matrix, linear.model.hidden_states.tolist()
    if mass is None:
        return rates
    if not explicit_about(linear).is_regular:
        raise TooLarge(f"the plant has algebraic equations, so its rates have no formula. {_NEEDS_NONE}")
    if len(hidden) > _MOST_INVERTED:
        raise TooLarge(f"the mass matrix couples more than {_MOST_INVERTED} rates, too many to invert. {_NEEDS_NONE}")
    others = sorted(set(range(len(rates))) - set(hidden))
    for i in others:
        rates[i] /= mass[i, i]
    if hidden:
        block = sympy.Matrix(mass.extract(hidden, hidden))
        sides = sympy.Matrix([rates[i] - sum(mass[i, j] * rates[j] for j in others) for i in hidden])
        for i, numerator in zip(hidden, block.adjugate(method="berkowitz") * sides, strict=True):
            rates[i] = numerator / block.det(method="berkowitz")
    return rates


class Flow:
    """The joint vector field (f, s) of a problem, about a linearisation's operating point.

    Args:
        local: Test each term that switches on the branch that the operating point is on, and not on all.

    Attributes:
        rates, errors: x' and e, without a mass matrix, and with switches written by cases.
        pinned: The parameters at whose present values, and not at others, an expression was found to vanish.
    """

    def __init__(self, problem: Problem, linear: Linearization, *, local: bool = False) -> None:
        self.problem, self._local, self._random = problem, local, np.random.default_rng(0)
        self.x, self.u, self.w = (
            [sympy.Symbol(name) for name in names]
            for names in (problem.states, problem.inputs, problem.exosystem.states)
        )
        self.pinned: set[sympy.Symbol] = set()
        self.rates, self.errors, field = (
            [by_cases(row) for row in rows]
            for rows in (_explicit_rates(problem, linear), problem.errors, problem.exosystem.dynamics)
        )
        self._field = dict(zip(self.x + self.w, self.rates + field, strict=True))
        self._parameters = {sympy.Symbol(name): value for name, value in problem.parameters.items()}
        self._nodes = 0

        shown, q = linear.model.shown, len(self.w)
        point = np.concatenate([linear.origin[:shown], linear.centre, list(self._parameters.values())])
        units = np.concatenate([linear.scaling[1][:shown], np.ones(q + len(self._parameters))])
        moves = self._random.uniform(-1, 1, (len(point), len(_DISTANCES))) * _DISTANCES
        moves[shown + q :, :-1] = 0
        samples = point[:, None] + np.where(point != 0, point, units)[:, None] * moves
        symbols = [*self.x, *self.u, *self.w, *self._parameters]
        self._known = {symbol: (row, np.abs(row)) for symbol, row in zip(symbols, samples, strict=True)}

    def rate(self, expression: sympy.Expr) -> sympy.Expr:
        """The time derivative of an expression in x and w."""
        terms = []
        for symbol in expression.free_symbols & self._field.keys():
            terms.append(expression.diff(symbol) * self._field[symbol])
            for _ in sympy.preorder_traversal(terms[-1]):
                self._nodes += 1
                if self._nodes > MAX_NODES:
                    raise TooLarge(
                        f"the plant's symbolic derivatives grow past the limit of {MAX_NODES} terms. {_NEEDS_NONE}"
                    )
        return sympy.Add(*terms)

    def without_inputs(self, expression: sympy.Expr) -> sympy.Expr | None:
        """The expression with no input in it, or None if it really depends on one."""
        present = expression.free_symbols.intersection(self.u)
        if not all(self.vanishes(expression.diff(u)) for u in present):
            return None
        return expression.xreplace({u: sympy.Rational(self.value(u)) for u in present})

    def declare(self, symbol: sympy.Symbol, expression: sympy.Expr) -> None:
        """Let later tests use a new symbol that stands for an expression."""
        self._known[symbol] = self._sample(expression)

    def value(self, expression: sympy.Expr) -> float:
        """The value at the operating point; zero if it is only rounding, and NaN if it is not real."""
        values, sizes = self._sample(expression)
        return 0.0 if abs(values[0]) <= _ROUNDING * sizes[0] < np.inf else float(values[0])

    def slopes(self, expressions: Sequence[sympy.Expr], symbols: Sequence[sympy.Symbol]) -> Array:
        """The Jacobian at the operating point."""
        slopes = np.zeros((len(expressions), len(symbols)))
        columns = {symbol: column for column, symbol in enumerate(symbols)}
        for row, expression in enumerate(expressions):
            for symbol in expression.free_symbols & columns.keys():
                slopes[row, columns[symbol]] = self.value(expression.diff(symbol))
        return slopes

    def vanishes(self, expression: sympy.Expr) -> bool:
        """Whether an expression is zero all round the operating point.

        An analytic function that vanishes at random points vanishes identically, so this settles identities
        that simplification would miss.
        """
        values, sizes = self._sample(expression)
        nonzero = np.abs(values) > _ROUNDING * sizes
        if nonzero[:-1].any() or not np.isfinite(values[:-1]).any():
            return False
        if nonzero[-1]:
            self.pinned |= expression.free_symbols & self._parameters.keys()
        return True

    def _sample(self, node: sympy.Expr) -> tuple[Array, Array]:
        """The values at the samples, and the sizes to which their rounding errors are proportional."""
        if node not in self._known:
            with np.errstate(all="ignore"):
                parts = [part for case in node.args for part in case.args] if node.is_Piecewise else node.args
                self._known[node] = self._combine(node, [self._sample(part) for part in parts])
        return self._known[node]

    def _truth(self, relation: sympy.Rel, parts: list[tuple[Array, Array]]) -> Array:
        """A comparison at the operating point, and at the other samples as `local` asks."""
        (left, left_size), (right, right_size) = parts
        side = np.sign(left - right) * (np.abs(left - right) > _ROUNDING * (left_size + right_size))
        if not self._local:
            side[1:] = self._random.permutation(np.resize([-1, 1], len(side) - 1))
        elif side[0]:
            side[1:] = side[0]
        return np.array([bool(relation.func(int(sign), 0)) for sign in np.nan_to_num(side)], dtype=float)

    def _combine(self, node: sympy.Expr, parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        if node.is_Relational or isinstance(node, BooleanAtom):
            truth = self._truth(node, parts) if parts else np.full(len(_DISTANCES), float(bool(node)))
            return truth, 0 * truth
        if node.is_Piecewise:
            conditions = [truth > 0 for truth, _ in parts[1::2]]
            values, sizes = (np.select(conditions, column, np.nan) for column in zip(*parts[::2], strict=True))
            return values, sizes
        if node.is_Add:
            values, sizes = np.sum(parts, axis=0)
            return values, sizes
        operation = _OPERATIONS.get(type(node).__name__)
        if operation is None:
            values = np.full(len(_DISTANCES), float(node) if node.is_number and node.is_real else np.nan)
            return values, np.abs(values)
        arguments = [part[0] for part in parts]
        values = operation(*arguments)
        sizes = np.abs(values)
        for index, (argument, size) in enumerate(parts):
            if not node.args[index].is_Number:
                nudged = operation(*arguments[:index], argument + 1e-8 * size, *arguments[index + 1 :])
                sizes += np.nan_to_num(np.abs(nudged - values)) * 1e8
        return values, sizes
