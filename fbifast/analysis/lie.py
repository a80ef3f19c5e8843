"""Symbolic derivatives along a plant's flow, and numerical tests of them near the operating point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import sympy

from ..checks.arrays import Array
from ..codegen.scalars import FUNCTIONS
from ..errors import ProblemError
from ..model.linearization import linearize

if TYPE_CHECKING:
    from ..problem.problem import Problem

# The most nodes that the derivatives taken for one question may have, which bounds its time.
MAX_NODES = 100_000
_OPERATIONS: dict[str, Callable[..., Array]] = {
    **FUNCTIONS,
    "Mul": lambda *factors: reduce(np.multiply, factors),
    "Pow": np.power,
    "atan2": np.arctan2,
}
# Sample 0 is the operating point, and the last sample also moves the parameters.
_DISTANCES = np.array([0, 0.3, 0.1, 0.1, 1e-2, 1e-3, 1e-5, 1e-7, 0.05])
_ROUNDING = 1e-12


class TooLarge(ProblemError):
    """Symbolic derivatives grew past `MAX_NODES`."""


class Flow:
    """The joint vector field (f, s) of a problem.

    Attributes:
        pinned: The parameters at whose present values, and not at others, an expression was found to vanish.
    """

    def __init__(self, problem: Problem) -> None:
        linear = linearize(problem.model)
        self.problem = problem
        self.x, self.u, self.w = (
            [sympy.Symbol(name) for name in names]
            for names in (problem.states, problem.inputs, problem.exosystem.states)
        )
        self.pinned: set[sympy.Symbol] = set()
        self._field = dict(zip(self.x + self.w, problem.dynamics + problem.exosystem.dynamics, strict=True))
        self._parameters = {sympy.Symbol(name): value for name, value in problem.parameters.items()}
        self._nodes = 0

        point = np.concatenate([linear.origin, linear.centre, list(self._parameters.values())])
        units = np.concatenate([linear.scaling[1], np.ones(2 + len(self._parameters))])
        moves = np.random.default_rng(0).uniform(-1, 1, (len(point), len(_DISTANCES))) * _DISTANCES
        moves[len(linear.origin) + 2 :, :-1] = 0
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
                        f"the symbolic derivatives of this plant grow past the limit of {MAX_NODES} terms. "
                        "solve needs none of them: pass it the RegulatorProblem itself"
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
                self._known[node] = self._combine(node, [self._sample(part) for part in node.args])
        return self._known[node]

    @staticmethod
    def _combine(node: sympy.Expr, parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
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
