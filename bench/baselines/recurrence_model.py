"""F_i by NumPy Taylor recurrences on a problem's expression graph, for any order."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy

from fbifast.problem.problem import Problem

from ..workloads import Array
from .model import product_term
from .symbolic_model import ExpressionModel


class RecurrenceModel(ExpressionModel):
    """Covers sums, products, whole powers, exp, sin and cos.

    Every series has a slot: first z, w and the constant 1, then one for each operation on the tape.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        inputs = [*self._z, *self._w, sympy.Integer(1)]
        self._slots: dict[Any, int] = {symbol: k for k, symbol in enumerate(inputs)}
        self._tape: list[tuple[str, int, Any, Any]] = []
        sums = [self._terms(p) for p in self._dynamics]
        self._outputs = np.array([self._weights(terms) for terms in sums])

    def inhomogeneities(self, c: Array, w: Array, tau: Array) -> Iterator[Array]:
        n, count, nodes = self.size, len(c), c.shape[-1]
        series = np.zeros((count, len(self._slots), nodes))
        series[0, :n], series[0, n : n + 2], series[0, n + 2] = c[0], w[0], 1
        self._run(series, 0)
        # Coefficient i of every slot is affine in c_i, with the same slope for all i. Finding the slopes
        # once saves a second run of the tape at each order.
        slopes = np.empty((n, *series.shape[1:]))
        for j in range(n):
            series[1, j] = 1
            self._run(series, 1)
            slopes[j] = series[1]
            series[1, j] = 0
        series[1, n : n + 2] = w[1]
        P = np.empty_like(c)
        P[0] = self._outputs @ series[0]
        for i in range(1, count):
            self._run(series, i)
            P[i] = self._outputs @ series[i]
            yield product_term(tau, P, i)
            series[i] += np.einsum("jsm,jm->sm", slopes, c[i])
            P[i] = self._outputs @ series[i]

    def _run(self, series: Array, i: int) -> None:
        """Compute coefficient i of every slot on the tape."""
        now, rising, falling = series[i], series[: i + 1], series[i::-1]
        ramp = np.arange(1, i + 1) / max(i, 1)
        for operation, slot, a, b in self._tape:
            if operation == "sum":
                np.dot(a, now[: len(a)], out=now[slot])
            elif operation == "product":
                np.einsum("km,km->m", rising[:, a], falling[:, b], out=now[slot])
            elif i == 0:
                getattr(np, operation)(now[a], out=now[slot])
            else:
                # Slot b is the function's derivative, but for the sign in the case of cos.
                weights = -ramp if operation == "cos" else ramp
                np.dot(weights, rising[1:, a] * falling[1:, b], out=now[slot])

    def _slot(self, expression: sympy.Expr) -> int:
        """The slot of an expression, which is put on the tape if it is new."""
        if expression in self._slots:
            return self._slots[expression]
        if expression.is_Add or expression.as_coeff_Mul()[0] != 1:
            self._append(expression, "sum", self._weights(self._terms(expression)), None)
        elif expression.is_Mul:
            self._append(expression, "product", *map(self._slot, expression.as_two_terms()))
        elif expression.is_Pow and expression.exp.is_Integer and expression.exp > 1:
            lower = expression.base ** (expression.exp - 1)
            self._append(expression, "product", self._slot(expression.base), self._slot(lower))
        elif isinstance(expression, sympy.exp):
            argument = self._slot(expression.args[0])
            self._append(expression, "exp", argument, len(self._slots))
        elif isinstance(expression, sympy.sin | sympy.cos):
            angle = expression.args[0]
            argument, sine = self._slot(angle), len(self._slots)
            self._append(sympy.sin(angle), "sin", argument, sine + 1)
            self._append(sympy.cos(angle), "cos", argument, sine)
        else:
            raise NotImplementedError(f"the baselines have no recurrence for {expression}")
        return self._slots[expression]

    def _append(self, expression: sympy.Expr, operation: str, a: Any, b: Any) -> None:
        self._tape.append((operation, len(self._slots), a, b))
        self._slots[expression] = len(self._slots)

    def _terms(self, expression: sympy.Expr) -> list[tuple[int, float]]:
        """An expression as a weighted sum of slots."""
        pairs = (term.as_coeff_Mul() for term in sympy.Add.make_args(expression))
        return [(self._slot(factor), float(weight)) for weight, factor in pairs]

    def _weights(self, terms: list[tuple[int, float]]) -> Array:
        weights = np.zeros(len(self._slots))
        for slot, weight in terms:
            weights[slot] += weight
        return weights
