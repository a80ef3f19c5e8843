"""Models made from a problem's SymPy expressions, with F_i expanded symbolically."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import sympy

from fbifast.problem.problem import Problem

from ..workloads import Array
from .model import Model


class ExpressionModel(Model):
    """P and ∂P/∂z through `lambdify`, for a centre-manifold problem with a polynomial exosystem."""

    def __init__(self, problem: Problem) -> None:
        values = {sympy.Symbol(name): sympy.Float(value, 17) for name, value in problem.parameters.items()}
        self._z = list(map(sympy.Symbol, problem.states))
        self._w = list(map(sympy.Symbol, problem.exosystem.states))
        self._dynamics = [p.xreplace(values) for p in problem.dynamics]
        self.size = self.states = len(self._z)
        self.exosystem = [sympy.Poly(s.xreplace(values), *self._w) for s in problem.exosystem.dynamics]
        entries = sympy.Matrix(self._dynamics).jacobian(self._z).todok()
        self.rows, self.columns = np.array(list(entries)).T
        self._field = _vectorise([self._z, self._w], self._dynamics)
        self._jacobian = _vectorise([self._z, self._w], list(entries.values()))

    def field(self, z: Array, w: Array) -> Array:
        return self._field(z, w)

    def jacobian(self, z: Array, w: Array) -> Array:
        return self._jacobian(z, w)


class SymbolicModel(ExpressionModel):
    """One lambdified function for each F_i up to `order`. Its size grows exponentially with i."""

    def __init__(self, problem: Problem, order: int) -> None:
        super().__init__(problem)
        rho = sympy.Dummy("rho")
        linear = all(s.total_degree() == 1 for s in self.exosystem)
        c = sympy.symarray("c", (order, self.size))
        w = sympy.symarray("w", (2, 2))
        tau = sympy.symarray("tau", 1 if linear else order + 1)

        def series(terms: Sequence[sympy.Symbol]) -> sympy.Expr:
            return sum(term * rho**k for k, term in enumerate(terms))

        path = dict(zip(self._z + self._w, map(series, [*c.T, *w.T]), strict=True))
        derivatives = [p.xreplace(path) for p in self._dynamics]
        terms = [sympy.Matrix(derivatives).xreplace({rho: 0})]
        self._expansions = []
        for i in range(1, order + 1):
            derivatives = [p.diff(rho) for p in derivatives]
            terms.append(sympy.Matrix(derivatives).xreplace({rho: 0}) / sympy.factorial(i))
            F = sum((t * p for t, p in zip(tau, terms[::-1], strict=False)), sympy.zeros(self.size, 1))
            if i < order:
                F = F.xreplace(dict.fromkeys(c[i], 0))
            arguments = [list(c[:i].flat), list(w.flat), list(tau[: i + 1])]
            self._expansions.append(_vectorise(arguments, list(F)))

    def inhomogeneities(self, c: Array, w: Array, tau: Array) -> Iterator[Array]:
        nodes = c.shape[-1]
        for i in range(1, len(c)):
            yield self._expansions[i - 1](c[:i].reshape(-1, nodes), w.reshape(-1, nodes), tau[: i + 1])


def _vectorise(arguments: list[list[sympy.Symbol]], expressions: list[sympy.Expr]) -> Callable[..., Array]:
    """A NumPy function that stacks the expressions, constant ones included, into rows."""
    function = sympy.lambdify(arguments, expressions, "numpy", cse=True, docstring_limit=0)

    def stacked(*arrays: Array) -> Array:
        result = np.empty((len(expressions), arrays[0].shape[-1]))
        for row, value in enumerate(function(*arrays)):
            result[row] = value
        return result

    return stacked
