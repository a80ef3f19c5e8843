"""Periodic solves by Fourier collocation (harmonic balance) with LAPACK."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..workloads import Array
from . import trigonometric
from .model import BaselineError, Model


class CollocationMatrix:
    """LU factors of d/dθ − A(θ), state by state: banded if some order of the states makes it so."""

    def __init__(self, model: Model, differentiation: Array) -> None:
        n, nodes = model.size, len(differentiation)
        pattern = sparse.csr_array((np.ones(len(model.rows)), (model.rows, model.columns)), shape=(n, n))
        self._order = reverse_cuthill_mckee(pattern) if n > 3 else np.arange(n)
        self._position = np.argsort(self._order)
        index = self._position[:, None] * nodes + np.arange(nodes)
        rows, columns = index[model.rows], index[model.columns]
        self._band = max(int(np.abs(rows - columns).max()), nodes - 1)
        self._banded = 3 * self._band < n * nodes
        height = 3 * self._band + 1 if self._banded else n * nodes

        def flat(row: Array, column: Array) -> Array:
            return column * height + (2 * self._band + row - column if self._banded else row)

        self._entries = flat(rows, columns)
        self._constant = np.zeros(height * n * nodes)
        states = index[: model.states]
        self._constant[flat(states[:, :, None], states[:, None, :])] = differentiation
        self._storage = np.empty_like(self._constant)
        self._factors = self._storage.reshape(-1, height).T

    def factor(self, entries: Array) -> None:
        """Factor in place, given the entries of A at the nodes."""
        self._storage[:] = self._constant
        self._storage[self._entries] -= entries
        if self._banded:
            _, self._pivots, info = lapack.dgbtrf(self._factors, self._band, self._band, overwrite_ab=True)
        else:
            _, self._pivots, info = lapack.dgetrf(self._factors, overwrite_a=True)
        if info:
            raise BaselineError("the collocation matrix is singular")

    def solve(self, rhs: Array) -> Array:
        """Solve for a right-hand side of shape (unknowns, nodes)."""
        vector = rhs[self._order].ravel()
        if self._banded:
            x, _ = lapack.dgbtrs(self._factors, self._band, self._band, vector, self._pivots)
        else:
            x, _ = lapack.dgetrs(self._factors, self._pivots, vector)
        return x.reshape(rhs.shape)[self._position]


class FourierSolver:
    """As a rule one factorisation for each annulus, shared between Newton's method and all orders.

    Newton's method stops at a step below `tol`, relative to the orbit. The orbit is then good to about the
    square of that, but the factors that the orders share are stale by that step itself.
    """

    def __init__(self, model: Model, nodes: int, tol: float) -> None:
        if nodes % 2 == 0:
            raise ValueError(f"nodes must be odd, not {nodes}: an even grid has a mode with no derivative")
        self._model, self._tol = model, tol
        self._transposed_differentiation = trigonometric.derivative(np.eye(nodes))
        self._matrix = CollocationMatrix(model, self._transposed_differentiation.T)
        self._guess_was_rough = False

    def orbit(self, guess: Array, w: Array, tau: Array) -> Array:
        z = guess.copy()
        small = self._tol * np.abs(guess).max()
        if self._guess_was_rough:
            self._improve_with_old_factors(z, w, tau, small)
        for _ in range(20):
            self._matrix.factor(tau * self._model.jacobian(z, w))
            step = self._step(z, w, tau)
            z += step
            if np.abs(step).max() <= max(small, 1e-14):
                self._guess_was_rough = np.abs(z - guess).max() > small
                return z
        raise BaselineError("Newton's method did not converge; use more annuli or more nodes")

    def coefficient(self, i: int, forcing: Array) -> Array:
        return self._matrix.solve(forcing)

    def _improve_with_old_factors(self, z: Array, w: Array, tau: Array, small: float) -> None:
        """Chord steps on the last annulus's factors, for as long as they contract, save a factorisation."""
        step = self._step(z, w, tau)
        while (size := np.abs(step).max()) > small:
            following = self._step(z + step, w, tau)
            if not np.abs(following).max() < size / 3:
                return
            z += step
            step = following

    def _step(self, z: Array, w: Array, tau: Array) -> Array:
        states = self._model.states
        residual = tau * self._model.field(z, w)
        residual[:states] -= z[:states] @ self._transposed_differentiation
        return self._matrix.solve(residual)
