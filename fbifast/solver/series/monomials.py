"""The monomials of each degree in q variables: their order, and where their products stand."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intc]

# Tables of products up to this size are kept for later calls.
_MOST_KEPT = 1 << 20


def count(variables: int, degree: int) -> int:
    return math.comb(variables + degree - 1, degree)


@lru_cache(maxsize=256)
def products_size(variables: int, degree: int) -> int:
    """The number of entries in one degree's `products`."""
    return sum(count(variables, a) * count(variables, degree - a) for a in range(degree // 2 + 1))


def _rank_terms(exponents: NDArray[np.integer], extra: int) -> NDArray[np.intp]:
    """C(t + i − 1, i), where t is `extra` plus the sum of the last i exponents, for i = 1..q − 1."""
    tails = np.cumsum(exponents[..., :0:-1], axis=-1) + extra
    sums, places = range(tails.max(initial=0) + 1), range(1, exponents.shape[-1])
    table = np.array([[math.comb(t + i - 1, i) for t in sums] for i in places], dtype=np.intp)
    return table.reshape(len(places), len(sums))[np.arange(len(places)), tails]


def rank(exponents: NDArray[np.integer]) -> NDArray[np.intp]:
    """The place of each monomial (..., q) among those of its degree. In degree 1 that is the variable's."""
    return _rank_terms(exponents, 0).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Monomials:
    """The monomials of one degree k.

    Attributes:
        exponents: (count, q).
        below: Those of degree k − 1; None for degree 0.
        raised: The place of each of those times each variable, (count below, q).
        products: For each a ≤ k / 2, the place of each monomial of degree a times each of degree k − a.
        parent, variable: One way to make each monomial from one of degree k − 1.
    """

    degree: int
    exponents: Indices
    below: Monomials | None
    raised: Indices
    products: list[Indices]
    parent: Indices
    variable: Indices

    def __len__(self) -> int:
        return len(self.exponents)

    def of_degree(self, degree: int) -> Monomials:
        """This degree, or a lower one."""
        return self if degree == self.degree or self.below is None else self.below.of_degree(degree)

    def above(self) -> Monomials:
        """The next degree."""
        q, degree = self.exponents.shape[1], self.degree + 1
        return _kept(q, degree) if products_size(q, degree) <= _MOST_KEPT else _above(self)


def _above(below: Monomials) -> Monomials:
    (size, q), degree = below.exponents.shape, below.degree + 1
    plain, increased = _rank_terms(below.exponents, 0), _rank_terms(below.exponents, 1)
    gains = np.pad(np.cumsum((increased - plain)[:, ::-1], axis=1), ((0, 0), (1, 0)))
    raised = (plain.sum(axis=1, keepdims=True) + gains).astype(np.intc)
    ways = np.empty(count(q, degree), dtype=np.intc)
    ways[raised.ravel()] = np.arange(size * q)
    parent, variable = np.divmod(ways, q)
    exponents = below.exponents[parent]
    exponents[np.arange(len(ways)), variable] += 1
    products = [np.arange(len(ways), dtype=np.intc)[None]]
    for a in range(1, degree // 2 + 1):
        factor = below.of_degree(a)
        products.append(np.ascontiguousarray(raised[below.products[a - 1][factor.parent], factor.variable[:, None]]))
    return Monomials(degree, exponents, below, raised, products, parent, variable)


@lru_cache(maxsize=32)
def _kept(variables: int, degree: int) -> Monomials:
    if degree:
        return _above(_kept(variables, degree - 1))
    none, one = np.empty(0, dtype=np.intc), np.zeros((1, 1), dtype=np.intc)
    return Monomials(0, np.zeros((1, variables), dtype=np.intc), None, none.reshape(0, variables), [one], none, none)


def constant_monomial(variables: int) -> Monomials:
    """Degree 0, from which `above` reaches the others."""
    return _kept(variables, 0)
