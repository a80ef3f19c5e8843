"""Periodic solves by Fourier collocation with Newton–GMRES, preconditioned harmonic by harmonic."""

import numpy as np
from scipy import fft, sparse
from scipy.linalg import lapack, solve_triangular
from scipy.sparse.linalg import splu

from ..workloads import Array
from .model import BaselineError, Model

_DENSE_LIMIT = 64
_MOST_ITERATIONS = 60


class MeanResponse:
    """Solves E x' = A x + b for a constant A: by inverses, tridiagonal LU or sparse LU, as its size allows."""

    def __init__(self, model: Model, mean: Array, nodes: int) -> None:
        n, self._nodes = model.size, nodes
        shifts = 1j * np.outer(np.arange(nodes // 2 + 1), np.arange(n) < model.states)
        A = sparse.csr_array((mean, (model.rows, model.columns)), shape=(n, n))
        if n <= _DENSE_LIMIT:
            inverses = np.linalg.inv(shifts[:, :, None] * np.eye(n) - A.toarray())
            self._solve = lambda b: (inverses @ b[:, :, None])[:, :, 0]
        elif np.abs(model.rows - model.columns).max() == 1:
            below, above = (np.tile(np.append(-A.diagonal(k), 0j), len(shifts))[:-1] for k in (-1, 1))
            factors = lapack.zgttrf(below, (shifts - A.diagonal()).ravel(), above)[:5]
            self._solve = lambda b: lapack.zgttrs(*factors, b.ravel())[0].reshape(b.shape)
        else:
            options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
            each = [splu((sparse.diags_array(shift) - A).tocsc(), **options) for shift in shifts]
            self._solve = lambda b: np.array([lu.solve(row) for lu, row in zip(each, b, strict=True)])

    def __call__(self, b: Array) -> Array:
        return fft.irfft(self._solve(fft.rfft(b.T, axis=0)), self._nodes, axis=0).T


class HarmonicSolver:
    """Factors the mean Jacobian on every `refactor`-th orbit. GMRES ends at `tol` times each unknown's size."""

    def __init__(self, model: Model, nodes: int, tol: float, refactor: int) -> None:
        self._model, self._nodes, self._tol, self._refactor = model, nodes, tol, refactor
        self._orbits = 0
        self._units: Array | None = None

    def orbit(self, guess: Array, w: Array, tau: Array) -> Array:
        model, z = self._model, guess.copy()
        entries = tau * model.jacobian(z, w)
        if self._orbits % self._refactor == 0:
            self._mean = entries.mean(axis=1, keepdims=True)
            self._respond = MeanResponse(model, self._mean[:, 0], self._nodes)
            self._matrix = sparse.csr_array((self._mean[:, 0], (model.rows, model.columns)), (model.size,) * 2)
        self._orbits += 1
        for _ in range(20):
            self._set_ripple(entries - self._mean)
            if not z.any() and not w.any():
                return z
            self._units = np.abs(z).max(axis=1, keepdims=True)
            step = self._improve(self._respond(tau * model.field(z, w) - self._matrix @ z) - z, 1e-4)
            z += step
            entries = tau * model.jacobian(z, w)
            size = (np.abs(step) / self._units).max()
            if size * max(size, 1e-4) <= self._tol:
                self._set_ripple(entries - self._mean)
                return z
        raise BaselineError("Newton's method did not converge; use more annuli or more nodes")

    def coefficient(self, i: int, forcing: Array) -> Array:
        return self._improve(self._respond(forcing), 0.0)

    def _set_ripple(self, ripple: Array) -> None:
        model, varying = self._model, np.flatnonzero(ripple.any(axis=1))
        self._ripple, self._columns = ripple[varying], model.columns[varying]
        places = model.rows[varying], np.arange(len(varying))
        self._add_rows = sparse.csr_array((np.ones(len(varying)), places), (model.size, len(varying)))

    def _improve(self, first: Array, relative: float) -> Array:
        """Solve x − respond(ripple · x) = first."""
        if not len(self._columns) or self._units is None:
            return first
        basis, residual = [(first / self._units).ravel()], np.zeros(_MOST_ITERATIONS + 1)
        residual[0] = np.linalg.norm(basis[0])
        goal = max(self._tol * np.sqrt(first.size), relative * residual[0])
        if residual[0] <= goal:
            return first
        basis[0] /= residual[0]
        triangle, rotations = np.zeros((_MOST_ITERATIONS,) * 2), []
        for k in range(_MOST_ITERATIONS):
            x = basis[k].reshape(first.shape) * self._units
            new = basis[k] - (self._respond(self._add_rows @ (self._ripple * x[self._columns])) / self._units).ravel()
            column = []
            for vector in basis:
                column.append(float(vector @ new))
                new -= column[-1] * vector
            for j, (c, s) in enumerate(rotations):
                column[j : j + 2] = c * column[j] + s * column[j + 1], c * column[j + 1] - s * column[j]
            length = float(np.linalg.norm(new))
            pivot = float(np.hypot(column[k], length))
            rotations.append((column[k] / pivot, length / pivot))
            triangle[: k + 1, k] = [*column[:k], pivot]
            residual[k : k + 2] = residual[k] * column[k] / pivot, -residual[k] * length / pivot
            if abs(residual[k + 1]) <= goal:
                weights = solve_triangular(triangle[: k + 1, : k + 1], residual[: k + 1], check_finite=False)
                return (weights @ np.array(basis)).reshape(first.shape) * self._units
            basis.append(new / length)
        raise BaselineError("GMRES did not converge")
