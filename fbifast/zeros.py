"""Transmission zeros: the finite λ at which [[A − λI, B], [C, D]] is singular.

With no inputs they are the eigenvalues of A.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .model import Array

Complex = NDArray[np.complex128]

# Harmonics near which zeros are sought in a system too large for a dense eigenvalue solver.
_SPARSE_HARMONICS = 16


def balance(rows: Any, columns: Any, entries: Array, states: int, count: int) -> tuple[Array, Array]:
    """Powers of two, for rows and columns, that bring a system matrix's entries close to one.

    State rows and columns get reciprocal factors, so the zeros do not change. The factors minimise the squared
    logarithms of the entries, so the balanced matrix is the same in any units.
    """
    keep = (entries != 0) & ((rows != columns) | (rows >= states))
    rows, columns, logs = rows[keep], columns[keep], np.log2(np.abs(entries[keep]))
    # One exponent per unknown, then one per error row: entry × 2^(e[column] − e[row]) ≈ 1.
    rows = np.where(rows < states, rows, rows + count - states)
    size = 2 * count - states
    pulls = np.bincount(rows, logs, size) - np.bincount(columns, logs, size)
    degrees = np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size) + 1e-9
    if np.abs(pulls).max() < 1:
        exponents = np.zeros(size)
    elif size <= 300:
        links = np.bincount(rows * size + columns, minlength=size * size).reshape(size, size)
        exponents = np.linalg.solve(np.diag(degrees) - links - links.T, pulls)
    else:
        from scipy.sparse import coo_array, diags_array
        from scipy.sparse.linalg import spsolve

        graph = coo_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
        exponents = spsolve((diags_array(degrees) - graph - graph.T).tocsc(), pulls)
    factors = 2.0 ** np.clip(np.round(exponents), -200, 200)
    return 1 / np.concatenate([factors[:states], factors[count:]]), factors[:count]


def dense_zeros(matrix: Array, states: int) -> Complex | None:
    """All zeros of a balanced system matrix; None if it is singular for every λ.

    Infinite zeros are deflated by orthogonal transformations first, since a generalised eigenvalue solver
    would return them as large finite ones.
    """
    tolerance = 1e-13 * len(matrix) * np.abs(matrix).max()
    a, b = matrix[:states, :states], matrix[:states, states:]
    c, d = matrix[states:, :states], matrix[states:, states:]
    while len(d):
        left, strengths, _ = np.linalg.svd(d)
        rank = int((strengths > tolerance).sum())
        if rank == len(d):
            a = a - b @ np.linalg.solve(d, c)
            break
        c, d, free = left.T @ c, left.T @ d, len(d) - rank
        if free > len(a):
            return None
        # The errors that no input reaches directly hold `free` states at zero; their rates become errors.
        _, strengths, basis = np.linalg.svd(c[rank:])
        if strengths[-1] <= tolerance:
            return None
        held, rest = basis[:free], basis[free:]
        a_rest = a @ rest.T
        c, d = np.vstack([c[:rank] @ rest.T, held @ a_rest]), np.vstack([d[:rank], held @ b])
        a, b = rest @ a_rest, rest @ b
    return np.sort_complex(np.linalg.eigvals(a))


def sparse_zeros(matrix: Any, states: int) -> Complex | None:
    """The zeros nearest to 0, i, 2i, … of a large balanced system matrix; None if it is singular for every λ."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

    mass = (np.arange(matrix.shape[0]) < states).astype(complex)
    start = np.cos(np.arange(len(mass)) ** 2.0) + 0j
    found: list[complex] = []
    for harmonic in range(_SPARSE_HARMONICS + 1):
        # A shift just off the harmonic keeps the factorisation regular at an exact resonance.
        shift = 1j * harmonic + 1.234e-6
        try:
            factors = splu((matrix - diags_array(shift * mass)).tocsc())
        except RuntimeError:
            return None
        inverse = LinearOperator(
            matrix.shape, lambda x, lu=factors: lu.solve(mass * x.ravel()), dtype=complex
        )
        try:
            values = eigs(inverse, k=1, v0=start, tol=1e-3, maxiter=3, return_eigenvectors=False)
        except ArpackNoConvergence:
            # Slow convergence means that no zero is much nearer than the others.
            continue
        found += [shift + 1 / value for value in values if abs(value) > 1]
    return np.array(found, dtype=complex)
