"""Sparse sums of products of one function of each oscillator and one of each constant."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import core
from ..checks.arrays import Array
from .archive import ANY_SIZE, Archive

MOST_HARMONICS, MOST_RADIAL_DEGREES, MOST_STEPS = 1024, 128, 1 << 16


@dataclass(frozen=True, eq=False)
class Expansion:
    """Σ coefficients[t]·Π factors, over d unit discs and c intervals [−1, 1].

    Attributes:
        terms: (T, 2d + c). For each disc a pair (2k + p, j), which stands for the real (p = 0) or imaginary part of
            the Zernike function z^k·P_j^(0,k)(2|z|² − 1). Then for each interval the number i of the function
            h_i, where h_0 = 1 and h_{i+1}(y) = h_i(y)·(y − nodes[i])·gains[i]. A gain of zero starts the polynomials
            of another piece of the interval: h_{i+1}(y) is then 1 if nodes[i] ≤ y < ends[i], and otherwise 0.
        coefficients: (T, columns).
    """

    oscillators: int
    terms: NDArray[np.int64]
    coefficients: Array
    nodes: Array
    gains: Array
    ends: Array

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "compiled"}

    @cached_property
    def compiled(self) -> core.ProductSum:
        d, terms, tops = self.oscillators, self.terms, self.terms.max(axis=0, initial=0).tolist()
        sizes = [(tops[2 * i + 1] + 1, tops[2 * i] // 4 * 4 + 4) for i in range(d)]
        sizes += [(1, top + 1) for top in tops[2 * d :]]
        columns = [terms[:, 2 * i] + sizes[i][1] * terms[:, 2 * i + 1] for i in range(d)] + list(terms[:, 2 * d :].T)
        # The core's factors are 1, the tables, and products that many terms share, until each term has two.
        factors, count, products = [], 1, [np.empty((0, 2), dtype=np.int64)]
        for column, (rows, width) in zip(columns, sizes, strict=True):
            factors.append(count + column)
            count += rows * width
        while len(factors) > 2:
            distinct, which = np.unique(factors.pop() * count + factors.pop(), return_inverse=True)
            products.append(np.column_stack(np.divmod(distinct, count)))
            factors.insert(0, count + which)
            count += len(distinct)
        pairs = np.zeros((len(terms), 2), dtype=np.intc)
        pairs[:, : len(factors)] = np.transpose(factors)
        width = self.coefficients.shape[1]
        blocks = np.zeros(((width + 3) // 4, len(terms), 4))
        for block, first in zip(blocks, range(0, width, 4), strict=True):
            block[:, : width - first] = self.coefficients[:, first : first + 4]
        places, shared = np.transpose(columns).astype(np.intc), np.concatenate(products).astype(np.intc)
        return core.ProductSum(d, sizes, places, shared, pairs, blocks, self.nodes, self.gains, self.ends)

    def stored(self, prefix: str) -> dict[str, np.ndarray]:
        return {f"{prefix}{key}": getattr(self, key) for key in ("terms", "coefficients", "nodes", "gains", "ends")}

    @classmethod
    def restore(cls, archive: Archive, prefix: str, oscillators: int, constants: int, columns: int) -> Expansion:
        nodes = archive.array(f"{prefix}nodes", "f", (range(MOST_STEPS + 1),))
        terms = archive.array(f"{prefix}terms", "i", (ANY_SIZE, 2 * oscillators + constants))
        limits = [2 * MOST_HARMONICS, MOST_RADIAL_DEGREES] * oscillators + [len(nodes) + 1] * constants
        archive.require(((terms >= 0) & (terms < limits)).all(), f"a degree in '{prefix}terms' is out of range")
        coefficients = archive.array(f"{prefix}coefficients", "f", (len(terms), columns))
        gains, ends = (archive.array(f"{prefix}{key}", "f", nodes.shape) for key in ("gains", "ends"))
        return cls(oscillators, terms, coefficients, nodes, gains, ends)
