"""The linear equation of one degree, E·∂X/∂w·S·w − J·X = R, where E picks the states.

In triangular coordinates it is a back-substitution: each monomial needs one solve with σE − J, where σ is its sum
of eigenvalues, and the monomials of one level and one σ share it.

A free direction adds a state whose rate is the quantity that must keep its mean. That state has a polynomial only
if the mean vanishes. Where σ = 0 its own coefficient is arbitrary, and the slack takes its place.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...checks.arrays import Array
from ...errors import ProblemError
from ...model.linearization import Linearization, format_complex
from .monomials import Monomials
from .triangular import Numbers, triangular

# Up to this size an inverse is quicker than a sparse factorisation.
_MOST_INVERTED = 60
# A solve that magnifies by more than this is tested for resonance.
_SUSPECT = 1e5

Solver = Callable[[Numbers], Numbers]


class Homological:
    """Solves every degree of one linearisation. X and R have a column for each unknown, then each free direction."""

    def __init__(self, linear: Linearization) -> None:
        self._linear, self._form = linear, triangular(linear.rotation / linear.frequency)
        model, self._extra = linear.model, len(linear.free.rows) if linear.free else 0
        count, (rows, columns), ones = len(linear.origin), linear.scaling, np.ones(self._extra)
        #: 1 for each column that is differentiated, and 0 for the others.
        self.timed: Array = np.append(1.0 * (np.arange(count) < len(model.states)), ones)
        #: The size of each column's balanced unit.
        self.units = np.append(columns, ones)
        self._row_factors = np.append(rows, ones) / linear.frequency
        self._dense = count <= _MOST_INVERTED or len(linear.entries) > count**2 / 10
        self._jacobian = (model.dense if self._dense else model.sparse)(linear.balanced_entries)
        self._solver = lru_cache(maxsize=2 + 10**7 // (count**2 if self._dense else 10 * len(linear.entries)))(
            self._factor
        )

    def _matrix(self, shift: complex) -> Any:
        """σE − J, balanced, with its border."""
        from scipy import sparse

        free, count = self._linear.free, len(self._linear.origin)
        diagonal = shift * self.timed[:count]
        matrix = (np.diag(diagonal) if self._dense else sparse.diags_array(diagonal)) - self._jacobian
        if free is None:
            return matrix
        conditions, slacks = free.conditions * self.units[:count], np.zeros((count, self._extra))
        slacks[free.rows, np.arange(self._extra)] = shift == 0
        conditions /= np.abs(conditions).max(axis=1, keepdims=True)
        blocks = [[matrix, slacks], [-conditions, shift * np.eye(self._extra)]]
        return np.block(blocks) if self._dense else sparse.block_array([list(map(sparse.coo_array, b)) for b in blocks])

    def _factor(self, shift: complex) -> Solver | None:
        """R ↦ X for rows of balanced coefficients; None if `shift` is a zero."""
        from scipy.sparse.linalg import splu

        matrix = self._matrix(shift).astype(self._form.eigenvalues.dtype)
        try:
            factors = np.linalg.inv(matrix).T if self._dense else splu(matrix.tocsc())
        except (np.linalg.LinAlgError, RuntimeError):
            return None

        def solve(sides: Numbers) -> Numbers:
            return sides @ factors if isinstance(factors, np.ndarray) else factors.solve(sides.T).T

        growth = np.abs(solve(np.cos(np.arange(matrix.shape[0]) ** 2.0)[None].astype(matrix.dtype))).max()
        if growth < _SUSPECT or (shift == 0 and self._extra):
            return solve
        return None if self._linear.is_zero(complex(shift) * self._linear.frequency) else solve

    def _resonance(self, exponents: NDArray[np.intc]) -> ProblemError:
        eigenvalues = self._form.eigenvalues * self._linear.frequency
        kind = "transmission zero" if self._linear.model.inputs else "eigenvalue"
        terms = " + ".join(f"{exponents[v]}·({format_complex(eigenvalues[v])})" for v in np.flatnonzero(exponents))
        return ProblemError(
            f"resonance: the {kind} {format_complex(complex(exponents @ eigenvalues))} equals {terms}, a sum of the exosystem's "
            f"eigenvalues, so the terms of degree {exponents.sum()} are not determined. Change the exosystem or the "
            f"plant to move the {kind} off it{', or ask for a lower degree' * int(exponents.sum() > 1)}"
        )

    def _shifts(self, monomials: Monomials) -> tuple[Numbers, NDArray[np.intp]]:
        """The distinct σ, and which is each monomial's. Sums that differ only by rounding count as one."""
        eigenvalues = self._form.eigenvalues
        if not eigenvalues.any():
            return eigenvalues[:1], np.zeros(len(monomials), dtype=np.intp)
        shifts, grain = monomials.exponents @ eigenvalues, 4e-15 * monomials.degree * np.abs(eigenvalues).max()
        shifts[np.abs(shifts) < 100 * grain] = 0
        _, firsts, labels = np.unique(np.round(shifts / grain), return_index=True, return_inverse=True)
        return shifts[firsts], labels

    def _transfers(self, monomials: Monomials, place: NDArray[np.intp]) -> tuple[Any, ...]:
        """The sources, targets and weights by which coefficients enter later equations, in the order of the targets."""
        rates, drivers = np.nonzero(self._form.couplings)
        lower = monomials.of_degree(monomials.degree - 1).exponents
        weights = ((lower[:, rates] + 1) * self._form.couplings[rates, drivers]).ravel()
        sources, targets = (place[monomials.raised[:, variables]].ravel() for variables in (rates, drivers))
        order = np.argsort(targets, kind="stable")
        return sources[order], targets[order], weights[order, None] * self.timed

    def solve(self, monomials: Monomials, sides: Array) -> tuple[Array, Array]:
        """X, (monomials, columns), and the slacks, (monomials, free directions)."""
        shifts, labels = self._shifts(monomials)
        keys = monomials.exponents @ self._form.depths * len(shifts) + labels
        order = np.argsort(keys, kind="stable")
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        edges = [0, *(np.flatnonzero(np.diff(keys[order])) + 1).tolist(), len(order)]
        sources, targets, weights = self._transfers(monomials, place)
        limits = np.searchsorted(targets, edges).tolist()

        x = self._form.enter(sides * self._row_factors, monomials)[order]
        slacks, count = np.zeros((len(x), self._extra), dtype=x.dtype), len(self._linear.origin)
        for start, end, first, last in zip(edges, edges[1:], limits, limits[1:], strict=False):
            shift = shifts[labels[order[start]]]
            if (solve := self._solver(shift)) is None:
                raise self._resonance(monomials.exponents[order[start]])
            np.subtract.at(x, targets[first:last], weights[first:last] * x[sources[first:last]])
            x[start:end] = solve(x[start:end])
            if self._extra and shift == 0:
                slacks[start:end], x[start:end, count:] = x[start:end, count:], 0
        if free := self._linear.free:
            slacks = self._form.leave(slacks[place], monomials) / self._row_factors[free.rows]
        return self._form.leave(x[place], monomials) * self.units, slacks
