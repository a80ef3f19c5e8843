"""The linear equation of one degree, E·∂X/∂w·S·w − J·X = R, where E picks the states.

In triangular coordinates it is a back-substitution: each monomial needs one solve with σE − J, where σ is its sum
of eigenvalues, and the monomials of one level and one σ share it.

A free direction adds a state whose rate is the quantity that must keep its mean. That state has a polynomial only
if the mean vanishes. Where σ = 0 its own coefficient is arbitrary, and the slack takes its place.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import core
from ...checks.arrays import Array
from ...errors import ProblemError
from ...model.linearization import Linearization, format_complex
from .monomials import Monomials
from .triangular import Numbers, triangular

# Up to this size an inverse is quicker than a sparse factorisation.
_MOST_INVERTED = 60
# A solve that magnifies by more than this is tested for resonance.
_SUSPECT = 1e5
# A sweep is kept for later calls if its table of monomials has at most this many entries.
_MOST_KEPT = 1 << 17

Solver = Callable[[Numbers], Numbers]


class _Step(NamedTuple):
    """Monomials that are solved together, their σ, and the (source, target) and weight of what earlier ones add."""

    rows: slice
    shift: complex
    links: NDArray[np.intp]
    weights: Numbers


class _Sweep(NamedTuple):
    """The monomials of a degree in the order in which they are solved, the inverse of that order, and its steps."""

    order: NDArray[np.intp]
    place: NDArray[np.intp]
    steps: list[_Step]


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
        self._sweeps: dict[int, _Sweep] = {}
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
            factors = np.linalg.inv(matrix).T.copy() if self._dense else splu(matrix.tocsc())
        except (np.linalg.LinAlgError, RuntimeError):
            return None

        def solve(sides: Numbers) -> Numbers:
            return sides.dot(factors) if isinstance(factors, np.ndarray) else factors.solve(sides.T).T

        growth = np.abs(solve(np.cos(np.arange(matrix.shape[0]) ** 2.0)[None].astype(matrix.dtype))).max()
        if growth < _SUSPECT or (shift == 0 and self._extra):
            return solve
        return None if self._linear.is_zero(complex(shift) * self._linear.frequency) else solve

    def _resonance(self, exponents: NDArray[np.intc]) -> ProblemError:
        eigenvalues = self._form.eigenvalues * self._linear.frequency
        kind = "transmission zero" if self._linear.model.inputs else "eigenvalue"
        terms = " + ".join(f"{exponents[v]}·({format_complex(eigenvalues[v])})" for v in np.flatnonzero(exponents))
        total, degree = format_complex(complex(exponents @ eigenvalues)), int(exponents.sum())
        return ProblemError(
            f"resonance: the {kind} {total} equals {terms}, a sum of the exosystem's eigenvalues, so the terms of "
            f"degree {degree} are not determined. Change the exosystem or the plant to move the {kind} off it"
            + ", or ask for a lower degree"
            * (degree > 1)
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

    def _new_sweep(self, monomials: Monomials) -> _Sweep:
        form, (shifts, labels) = self._form, self._shifts(monomials)
        keys = monomials.exponents @ form.depths * len(shifts) + labels
        order = np.argsort(keys, kind="stable")
        place = np.argsort(order)
        edges = [0, *(np.flatnonzero(np.diff(keys[order])) + 1).tolist(), len(order)]
        # An entry S[v, u] turns w_v·m into w_u·m, times the power of w_v, for each monomial m of one degree less.
        entries = np.argwhere(form.couplings)
        lower = monomials.of_degree(monomials.degree - 1).exponents
        weights = ((lower[:, entries[:, 0]] + 1) * form.couplings[form.couplings != 0]).ravel()
        links = place[monomials.raised[:, entries]].reshape(-1, 2)
        by_target = np.argsort(links[:, 1], kind="stable")
        links, weights = links[by_target], weights[by_target]
        limits = np.searchsorted(links[:, 1], edges).tolist()
        steps = [
            _Step(slice(*rows), shifts[labels[order[rows[0]]]].item(), links[first:last], weights[first:last])
            for rows, (first, last) in zip(pairwise(edges), pairwise(limits), strict=True)
        ]
        return _Sweep(order, place, steps)

    def solve(self, monomials: Monomials, sides: Array) -> tuple[Array, Array]:
        """X, (monomials, columns), and the slacks, (monomials, free directions)."""
        order, place, steps = sweep = self._sweeps.get(monomials.degree) or self._new_sweep(monomials)
        if monomials.raised.size <= _MOST_KEPT:
            self._sweeps[monomials.degree] = sweep
        x = self._form.enter(sides * self._row_factors, monomials).take(order, axis=0)
        slacks, count = np.zeros((len(x), self._extra), dtype=x.dtype), len(self._linear.origin)
        for rows, shift, links, weights in steps:
            if (solve := self._solver(shift)) is None:
                raise self._resonance(monomials.exponents[order[rows.start]])
            core.subtract_transfers(x, links, weights, self.timed)
            x[rows] = solve(x[rows])
            if self._extra and shift == 0:
                slacks[rows], x[rows, count:] = x[rows, count:], 0
        if free := self._linear.free:
            slacks = self._form.leave(slacks[place], monomials) / self._row_factors[free.rows]
        return self._form.leave(x.take(place, axis=0), monomials) * self.units, slacks
