"""Transmission zeros: the finite λ at which [[A − λI, B], [C, D]] is singular.

With no inputs they are the eigenvalues of A.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array, Complex

# Harmonics near which zeros are sought in a system too large for a dense eigenvalue solver.
_SPARSE_HARMONICS = tuple(1j * k for k in range(17))
_OFFSET = 1.234e-6


def is_regular(matrix: Array) -> bool:
    """Whether a square matrix is well conditioned under the best scaling of its rows and columns."""
    if not np.isfinite(matrix).all():
        return False
    try:
        with np.errstate(all="ignore"):
            product = np.abs(np.linalg.inv(matrix)) @ np.abs(matrix)
            return bool(np.abs(np.linalg.eigvals(product)).max() < 1e10)
    except np.linalg.LinAlgError:
        return False


def dust(rows: Any, columns: Any, entries: Array, count: int) -> NDArray[np.bool_]:
    """The entries that are no more than rounding beside the largest of their row, and of their column.

    A model that was solved for its accelerations has such entries wherever terms cancel.
    """
    sizes, largest = np.abs(entries), np.zeros((2, count))
    np.maximum.at(largest[0], rows, sizes)
    np.maximum.at(largest[1], columns, sizes)
    return sizes < 1e-13 * np.minimum(largest[0, rows], largest[1, columns])


def balance(rows: Any, columns: Any, entries: Array, states: int, count: int) -> tuple[Array, Array]:
    """Powers of two, for rows and columns, that bring a system matrix's entries close to one.

    State rows and columns get reciprocal factors, so the zeros do not change. The factors minimise the squared
    logarithms of the entries, so the balanced matrix is the same in any units. `dust` counts only where nothing
    else settles a factor.
    """
    keep = (entries != 0) & ((rows != columns) | (rows >= states))
    weights = np.where(dust(rows, columns, entries, count), 1e-5, 1.0)[keep]
    rows, columns, logs = rows[keep], columns[keep], np.log2(np.abs(entries[keep]))
    # One exponent per unknown, then one per error row: entry × 2^(e[column] − e[row]) ≈ 1.
    rows = np.where(rows < states, rows, rows + count - states)
    size = 2 * count - states
    pulls = np.bincount(rows, weights * logs, size) - np.bincount(columns, weights * logs, size)
    degrees = np.bincount(rows, weights, size) + np.bincount(columns, weights, size) + 1e-9
    if (np.abs(pulls) < np.minimum(degrees, 1)).all():
        exponents = np.zeros(size)
    elif size <= 300:
        links = np.bincount(rows * size + columns, weights, size * size).reshape(size, size)
        exponents = np.linalg.solve(np.diag(degrees) - links - links.T, pulls)
    else:
        from scipy.sparse import coo_array, diags_array
        from scipy.sparse.linalg import spsolve

        graph = coo_array((weights, (rows, columns)), shape=(size, size))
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
    return np.sort(np.linalg.eigvals(a).astype(complex))


def _inverse_iteration(matrix: Any, mass: Array, shift: complex, vector: Complex) -> tuple[complex, Complex]:
    """Approximately the zero nearest to `shift`, and its vector. Raises RuntimeError if `shift` is a zero."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    factors = splu((matrix - diags_array(shift * mass)).tocsc())
    for _ in range(8):
        previous = vector / np.abs(vector).max()
        vector = factors.solve(mass * previous)
    return shift + np.sum(np.abs(previous) ** 2) / np.sum(previous.conj() * vector), vector


def _zero_near(matrix: Any, mass: Array, target: complex) -> complex | None:
    """The zero nearest to `target`, if it is close to it and stands out from the others."""
    zero, vector = target, np.cos(np.arange(len(mass)) ** 2.0) + 0j
    for attempt in range(5):
        guess = zero
        # A shift just off the target keeps the factorisation regular at an exact resonance.
        zero, vector = _inverse_iteration(matrix, mass, guess + _OFFSET, vector)
        if not (abs((zero - target).real) < 0.2 and abs((zero - target).imag) < 0.7):
            break
        if attempt and abs(zero - guess) < 1e-9:
            return zero
    return None


def sparse_zeros(matrix: Any, states: int, targets: Iterable[complex] = _SPARSE_HARMONICS) -> Complex | None:
    """The zeros of a large balanced system matrix that are the nearest to one of `targets`; None if the
    matrix is singular for every λ."""
    mass = (np.arange(matrix.shape[0]) < states).astype(float)
    found = []
    for target in targets:
        # Far down a long chain the response to a high harmonic underflows, which only looks singular.
        with contextlib.suppress(RuntimeError), np.errstate(all="ignore"):
            found.append(_zero_near(matrix, mass, target))
    return np.array([zero for zero in found if zero is not None], dtype=complex) if found else None
