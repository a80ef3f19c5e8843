"""Hand-written Taylor recurrences for the large workloads, B z + C φ(E z) + D w."""

from collections.abc import Iterator

import numpy as np
import sympy
from scipy import sparse

from ..workloads import EXOSYSTEM_STATES, Array, MatrixSystem
from .model import Model, product_term


class MatrixModel(Model):
    """Whole-vector operations only, so the number of NumPy calls does not grow with the states."""

    def __init__(self, system: MatrixSystem) -> None:
        self.states = len(system.states)
        self.size = self.states + len(system.inputs)
        w1, w2 = sympy.symbols(EXOSYSTEM_STATES)
        self.exosystem = [sympy.Poly(s, w1, w2) for s in (-w2, w1)]
        self.rows, self.columns = (abs(system.B) + abs(system.C) @ abs(system.E)).nonzero()
        self._B, self._C, self._E, self._D = map(_quickest_form, (system.B, system.C, system.E, system.D))
        self._linear_entries = system.B[self.rows, self.columns][:, None]
        self._slope_to_entries = system.C[self.rows].multiply(system.E.T.tocsr()[self.columns]).tocsr()
        self._cubic = system.nonlinearity == "cube"

    def field(self, z: Array, w: Array) -> Array:
        y = self._E @ z
        return self._B @ z + self._C @ (y * y * y if self._cubic else np.tanh(y)) + self._D @ w

    def jacobian(self, z: Array, w: Array) -> Array:
        y = self._E @ z
        slope = 3 * y * y if self._cubic else 1 - np.tanh(y) ** 2
        return self._linear_entries + self._slope_to_entries @ slope

    def inhomogeneities(self, c: Array, w: Array, tau: Array) -> Iterator[Array]:
        """Uses i φ_i = Σ k y_k s_{i−k}, for the series of y = E z and of the slope s = φ'(y)."""
        y, weighted, phi, slope = np.zeros((4, len(c), self._E.shape[0], c.shape[-1]))
        y[0] = self._E @ c[0]
        if self._cubic:
            slope[0] = 3 * y[0] ** 2
        else:
            phi[0] = np.tanh(y[0])
            slope[0] = 1 - phi[0] ** 2
        # The oscillator is harmonic, so τ = 1.
        yield self._D @ w[1]
        for i in range(1, len(c) - 1):
            y[i] = self._E @ c[i]
            weighted[i] = i * y[i]
            phi[i] += slope[0] * y[i]
            slope[i] = 3 * product_term(y, y, i) if self._cubic else -product_term(phi, phi, i)
            phi[i + 1] = product_term(weighted, slope, i + 1) / (i + 1)
            yield self._C @ phi[i + 1]


def _quickest_form(matrix: sparse.csr_array) -> sparse.csr_array | Array:
    """BLAS beats a sparse product unless nearly all entries are zero."""
    return matrix.toarray() if 20 * matrix.nnz > np.prod(matrix.shape) else matrix
