"""Coordinates w = P·y in which the exosystem's linear part S is triangular, and polynomials moved to and from them.

There p ↦ ∂p/∂y·S·y maps each monomial to itself times a sum of eigenvalues, plus a few monomials of a higher level.
P is a scaling followed by plane rotations, so that a polynomial changes coordinates two variables at a time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...checks.arrays import Array
from .monomials import Monomials, rank

# Real if S needs no rotation, and otherwise complex.
Numbers = NDArray[Any]


class Rotation(NamedTuple):
    pair: list[int]
    matrix: Numbers


def _substitute(coefficients: Numbers, monomials: Monomials, pair: list[int], matrix: Numbers) -> None:
    """Replace two variables by `matrix` times them, in the rows of `coefficients`."""
    exponents, mixing = monomials.exponents, np.ones((1, 1))
    first = exponents[exponents[:, pair[1]] == 0]
    for total in range(1, monomials.degree + 1):
        # Column a holds the binary form that becomes of w_i^(total − a)·w_j^a.
        columns = [*(np.convolve(column, matrix[0]) for column in mixing.T), np.convolve(mixing[:, -1], matrix[1])]
        mixing = np.array(columns).T
        family = np.repeat(first[first[:, pair[0]] == total][None], total + 1, axis=0)
        family[..., pair] += np.arange(total + 1)[:, None, None] * np.array([-1, 1], dtype=np.intc)
        places = rank(family)
        coefficients[places] = np.tensordot(mixing, coefficients[places], axes=1)


@dataclass(frozen=True, eq=False)
class Triangular:
    """Attributes:
    eigenvalues: The diagonal of P⁻¹·S·P.
    couplings: Its other entries.
    depths: For each variable, more than that of any variable whose rate depends on it.
    """

    scales: Array
    rotations: tuple[Rotation, ...]
    eigenvalues: Numbers
    couplings: Numbers
    depths: NDArray[np.intp]

    def enter(self, coefficients: Array, monomials: Monomials) -> Numbers:
        """A polynomial's coefficients in y, (monomials, columns), from those in w."""
        if not self.rotations:
            return coefficients
        moved = coefficients * np.prod(self.scales**monomials.exponents, axis=1)[:, None] + 0j
        for pair, matrix in self.rotations:
            _substitute(moved, monomials, pair, matrix)
        return moved

    def leave(self, coefficients: Numbers, monomials: Monomials) -> Array:
        """The inverse of `enter`, which overwrites its argument."""
        if not self.rotations:
            return coefficients
        for pair, matrix in reversed(self.rotations):
            _substitute(coefficients, monomials, pair, matrix.conj().T)
        return coefficients.real / np.prod(self.scales**monomials.exponents, axis=1)[:, None]


def _balancing(block: Array) -> Array:
    """Osborne's scales, which give each row the norm of its column. They make a planar centre normal."""
    scales, sizes = np.ones(len(block)), np.abs(block - np.diag(np.diag(block)))
    for index in np.tile(np.arange(len(block)), 8):
        scales[index] = np.sqrt(np.linalg.norm(sizes[index] * scales) / np.linalg.norm(sizes[:, index] / scales))
    return scales / np.exp(np.log(scales).mean())


def _schur_rotations(block: Array, members: NDArray[np.intp]) -> list[Rotation]:
    """Rotations whose product is the block's complex Schur basis, up to the phases of its columns."""
    from scipy.linalg import schur

    basis, rotations = schur(block, output="complex")[1], []
    for column, row in zip(*np.triu_indices(len(block), 1), strict=True):
        a, b = basis[[column, row], column]
        if b:
            matrix = np.array([[a, -b.conjugate()], [b, a.conjugate()]]) / np.hypot(abs(a), abs(b))
            basis[[column, row]] = matrix.conj().T @ basis[[column, row]]
            rotations.append(Rotation(members[[column, row]].tolist(), matrix))
    return rotations


def triangular(rotation: Array) -> Triangular:
    """Only variables that drive each other in a circle are mixed, so chains of integrators stay exact."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(rotation != 0, connection="strong")
    blocks = [members for label in range(count) if len(members := np.flatnonzero(labels == label)) > 1]
    scales, rotations = np.ones(len(rotation)), []
    for members in blocks:
        own = scales[members] = _balancing(rotation[np.ix_(members, members)])
        rotations += _schur_rotations(rotation[np.ix_(members, members)] * own / own[:, None], members)
    matrix = (rotation * scales / scales[:, None]).astype(complex if rotations else float)
    for pair, turn in rotations:
        matrix[pair] = turn.conj().T @ matrix[pair]
        matrix[:, pair] = matrix[:, pair] @ turn
    for members in blocks:
        block = np.triu(matrix[np.ix_(members, members)])
        matrix[np.ix_(members, members)] = np.where(np.abs(block) > 2e-15 * np.abs(block).max(), block, 0)
    eigenvalues = np.diag(matrix).copy()
    couplings, depths = matrix - np.diag(eigenvalues), np.zeros(len(matrix), dtype=np.intp)
    for _ in matrix:
        depths = ((couplings != 0) * (depths[:, None] + 1)).max(axis=0)
    return Triangular(scales, tuple(rotations), eigenvalues, couplings, depths)
