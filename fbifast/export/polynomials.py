"""Sparse polynomials in the form that is shipped, and their values as the exported C computes them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array

Exponents = NDArray[np.integer]
Reals = NDArray[np.floating]


class Column(NamedTuple):
    """One polynomial: the `exponents`, (terms, variables), of each of its `coefficients`, in order of summation."""

    exponents: Exponents
    coefficients: Reals


@dataclass(frozen=True)
class Polynomials:
    """Sums of products of Chebyshev polynomials, or else of powers, in the same variables."""

    columns: tuple[Column, ...]
    chebyshev: bool = True

    @property
    def terms(self) -> int:
        return sum(len(column.coefficients) for column in self.columns)

    def __call__(self, z: Reals) -> Reals:
        """The values, (points, columns), at z (points, variables), rounded at each step as in C."""
        sums = [total(products(z, exponents, self.chebyshev), values) for exponents, values in self.columns]
        return np.stack(sums, axis=-1)


def products(z: Reals, exponents: Exponents, chebyshev: bool = True) -> Reals:
    """Each term without its coefficient, (terms, points), in the precision of z (points, variables)."""
    result = np.ones((len(exponents), len(z)), dtype=z.dtype)
    for variable, degrees in zip(z.T, exponents.T, strict=True):
        basis = [np.ones_like(variable), variable]
        for _ in range(degrees.max(initial=0) - 1):
            basis.append(2 * variable * basis[-1] - basis[-2] if chebyshev else variable * basis[-1])
        result *= np.array(basis)[degrees]
    return result


def total(terms: Reals, coefficients: Reals) -> Reals:
    """The sum of the rows of `terms` times their coefficients, from the first to the last."""
    # NumPy adds along the first axis in order; a matrix product would not.
    return np.add.reduce(terms * coefficients[:, None], axis=0)


def with_constant(exponents: Exponents, coefficients: Array, constant: Array) -> tuple[Exponents, Array]:
    """Shared terms with one more, the `constant`, in just the first columns that it has."""
    return np.pad(exponents, ((0, 1), (0, 0))), np.vstack([coefficients[:, : len(constant)], constant])


def columns_of(exponents: Exponents, coefficients: Array) -> tuple[Column, ...]:
    """Polynomials that share their terms, (terms, columns), without the zeros and with the high degrees first."""
    order = np.argsort(-exponents.sum(axis=1), kind="stable")
    return tuple(Column(exponents[order][values != 0], values[values != 0]) for values in coefficients[order].T)
