"""The null vectors of a square matrix, dense or sparse, and a basis of them that people can read."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array

# In a matrix whose entries are of about one size, a singular value below this part of the largest entry is zero.
_NEGLIGIBLE = 1e-12


def _sparse_null_vectors(matrix: Any, factors: Any, transposed: bool, tolerance: float) -> Array:
    """Inverse iteration on a block that grows until it holds a vector that is not null."""
    count, (this, other) = matrix.shape[0], "TN" if transposed else "NT"
    operator, width = matrix.T if transposed else matrix, 4
    while True:
        block = np.random.default_rng(0).normal(size=(count, min(width, count)))
        for _ in range(2):
            block = np.linalg.qr(factors.solve(np.linalg.qr(factors.solve(block, other))[0], this))[0]
        _, strengths, mixtures = np.linalg.svd(operator @ block, full_matrices=False)
        null = block @ mixtures[strengths <= tolerance].T
        if null.shape[1] < width:
            break
        width *= 4
    for _ in range(2):
        null = np.linalg.qr(null - factors.solve(operator @ null, this))[0]
    return null.T


def null_vectors(matrix: Any) -> tuple[Array, Array]:
    """The left and the right null vectors, each (k, size), of a matrix that is scaled well."""
    largest = float(abs(matrix).max()) or 1.0
    tolerance = _NEGLIGIBLE * largest
    if isinstance(matrix, np.ndarray):
        left, strengths, right = np.linalg.svd(matrix)
        return left.T[strengths <= tolerance], right[strengths <= tolerance]
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    shifts = 0.05 * tolerance * np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    none = np.empty((0, len(shifts)))
    try:
        with np.errstate(all="ignore"):
            factors = splu((matrix + diags_array(shifts)).tocsc())
            left, right = (_sparse_null_vectors(matrix, factors, side, tolerance) for side in (True, False))
    except (RuntimeError, np.linalg.LinAlgError):  # The response along a long chain has overflowed.
        return none, none
    return (left, right) if len(left) == len(right) and np.isfinite([left, right]).all() else (none, none)


def echelon(vectors: Array, leading: int) -> tuple[Array, NDArray[np.intp]]:
    """The basis of the same rows that is the identity in some of the `leading` columns, and those columns.

    Entries that are only rounding are made zero.
    """
    rows, pivots = vectors.copy(), np.zeros(len(vectors), dtype=np.intp)
    for done in range(len(rows)):
        sizes = np.abs(rows[done:, :leading])
        pivots[done] = pivot = np.argmax(sizes.max(axis=0) >= 0.3 * sizes.max())
        best = done + int(sizes[:, pivot].argmax())
        rows[[done, best]] = rows[[best, done]]
        row = rows[done] / rows[done, pivot]
        others = np.flatnonzero(rows[:, pivot])
        rows[others] -= np.outer(rows[others, pivot], row)
        rows[done] = row
    rows[np.abs(rows) < 1e-11] = 0
    order = np.argsort(pivots)
    return rows[order], pivots[order]
