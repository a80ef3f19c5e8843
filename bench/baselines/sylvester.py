"""One degree of the Taylor polynomial by SciPy's Sylvester solver.

The coefficients X of a degree satisfy E·X·L − J·X = R, where L is p ↦ ∂p/∂w·S·w on that degree's monomials. Both E
and L are singular, so a shift σ brings this to the standard form. Only `solve` is timed: the rival is given L, its
inverse and R for nothing, while fbifast's time includes finding R.
"""

from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import solve_sylvester, solve_triangular

Array = NDArray[np.float64]

_SHIFT = 10.0


def monomials(variables: int, degree: int) -> dict[tuple[int, ...], int]:
    """The place of each tuple of exponents, in an order in which L is triangular if S is upper triangular."""
    choices = combinations_with_replacement(range(variables), degree)
    return {tuple(np.bincount(choice, minlength=variables).tolist()): place for place, choice in enumerate(choices)}


def lie_matrix(rotation: Array, places: dict[tuple[int, ...], int]) -> sparse.csr_array:
    matrix, unit = sparse.dok_array((len(places),) * 2), np.eye(len(rotation), dtype=int)
    for exponents, place in places.items():
        for rate, driver in zip(*np.nonzero(rotation * np.array(exponents)[:, None]), strict=True):
            image = places[tuple((exponents - unit[rate] + unit[driver]).tolist())]
            matrix[place, image] += exponents[rate] * rotation[rate, driver]
    return matrix.tocsr()


class Sylvester:
    """(J − σE)⁻¹E·X − X·(L − σ)⁻¹ = (J − σE)⁻¹·R·(L − σ)⁻¹, for a triangular L."""

    def __init__(self, jacobian: Array, mass: Array, lie: sparse.csr_array, sides: Array) -> None:
        pencil, identity = jacobian - _SHIFT * mass, np.eye(lie.shape[0])
        inverse = solve_triangular(lie.toarray() - _SHIFT * identity, identity)
        self._operands = np.linalg.solve(pencil, mass), -inverse, np.linalg.solve(pencil, sides) @ inverse

    def solve(self) -> Array:
        return solve_sylvester(*self._operands)
